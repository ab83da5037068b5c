// The OASIS converter from CSDL XML to CSDL JSON, on the metadata of each example in each dialect.

const assert = require("node:assert/strict");
const { describe, test } = require("node:test");
const { xml2json } = require("odata-csdl");

const EXAMPLES = { northwind: process.env.NORTHWIND_URL, shop: process.env.SHOP_URL, trippin: process.env.TRIPPIN_URL };
const DIALECTS = { "4.0": "odata", "3.0": "odata-v3", "2.0": "odata-v2" };

// The converter knows only part of CSDL before 4.0, and its strict mode stops at these valid constructs. A document
// that has some is converted leniently, which runs the same checks, and must give these messages and no others.
const COMPOSABLE = "Element FunctionImport, unexpected attribute: IsComposable";
const SET_PATH = "Element FunctionImport, unexpected attribute: EntitySetPath";
const CONTAINER_TEXT = "Element EntityContainer, unexpected child: Documentation";
const TYPE_TEXT = "Element EntityType, unexpected child: Documentation";
const UNKNOWN_TO_CONVERTER = {
  northwind: { "3.0": [COMPOSABLE, SET_PATH] },
  shop: { "3.0": [COMPOSABLE, CONTAINER_TEXT, TYPE_TEXT], "2.0": [CONTAINER_TEXT, TYPE_TEXT] },
  trippin: { "3.0": [COMPOSABLE, CONTAINER_TEXT], "2.0": [CONTAINER_TEXT] },
};

async function read(url, headers) {
  const response = await fetch(url, { headers });
  assert.equal(response.status, 200, url);
  return response.text();
}

function convert(xml, expected = []) {
  const messages = [];
  const csdl = xml2json(xml, { strict: expected.length === 0, messages });
  assert.deepEqual(new Set(messages.map(({ message }) => message)), new Set(expected));
  return csdl;
}

function entitySets(csdl) {
  const [, namespace, name] = csdl.$EntityContainer.match(/(.*)\.(.*)/);
  const container = csdl[namespace][name];
  return Object.keys(container).filter((child) => container[child].$Collection);
}

// The converter writes $SRID as a number, where CSDL JSON and the converter's own JSON Schema have a string.
const withTextualSrid = (csdl) =>
  JSON.parse(JSON.stringify(csdl), (key, value) => key === "$SRID" ? `${value}` : value);

for (const [example, origin] of Object.entries(EXAMPLES)) {
  describe(example, () => {
    for (const [version, path] of Object.entries(DIALECTS)) {
      const unknown = UNKNOWN_TO_CONVERTER[example][version];
      test(`${version} converts ${unknown ? "but for what the converter does not know" : "strictly"}`, async () => {
        const csdl = convert(await read(`${origin}/${path}/$metadata`), unknown);
        assert.equal(csdl.$Version, version);
        const { d, value } = JSON.parse(await read(`${origin}/${path}/?$format=json`));
        const sets = value?.filter(({ kind = "EntitySet" }) => kind === "EntitySet");
        const listed = d?.EntitySets ?? sets.map(({ name }) => name);
        assert.deepEqual(entitySets(csdl).sort(), listed.sort());
      });
    }

    for (const version of ["4.0", "4.01"]) {
      test(`${version} in JSON is what the converter makes of the XML`, async () => {
        const [url, headers] = [`${origin}/odata/$metadata`, { "OData-MaxVersion": version }];
        const converted = convert(await read(url, headers));
        assert.deepEqual(JSON.parse(await read(`${url}?$format=json`, headers)), withTextualSrid(converted));
      });
    }
  });
}
