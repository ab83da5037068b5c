"""Validates a service's OpenAPI document, then sends every request that it has and validates the responses.

Usage: openapi.py ROOT [AUTHORIZATION]. It changes the service's data.
"""

import json
import re
import sys
import urllib.error
import urllib.parse
import urllib.request

from jsonschema import Draft202012Validator, ValidationError, validators
from openapi_spec_validator import OpenAPIV31SpecValidator

LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))
SAMPLES = {
    "date": "2020-01-02",
    "date-time": "2020-01-02T03:04:05Z",
    "time-local": "03:04:05",
    "duration": "PT1H",
    "uuid": "00000000-0000-0000-0000-000000000001",
    "base64url": "AQ",
}


def declared(validator, properties, instance, schema):
    """Unlike JSON Schema, this refuses a member that a closed type does not declare."""
    yield from Draft202012Validator.VALIDATORS["properties"](validator, properties, instance, schema)
    if isinstance(instance, dict) and "additionalProperties" not in schema and "@odata.type" not in instance:
        for name in instance:
            if name not in properties and not re.search("[@#]", name):
                yield ValidationError(f"{name} is not declared")


class Check:
    def __init__(self, root, authorization=None):
        self.root, self.headers = root, {"Authorization": authorization} if authorization else {}
        self.document = json.loads(self.send("get", "/$openapi")[2])
        self.faults = [error.message for error in OpenAPIV31SpecValidator(self.document).iter_errors()]
        self.validator = validators.extend(Draft202012Validator, {"properties": declared})(self.document)
        self.succeeded = dict.fromkeys(["get", "post", "patch", "put", "delete"], 0)
        # By template: some values of its variables, each with the body that it gives.
        self.found = {}

    def send(self, method, path, body=None, headers=None):
        url = self.root + urllib.parse.quote(path, safe="/$()=,'@?&%")
        request = urllib.request.Request(url, body, self.headers | (headers or {}), method=method.upper())
        try:
            response = LOOPBACK.open(request)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.headers.get_content_type(), response.read()

    def resolved(self, node):
        while "$ref" in node:
            _, _, kind, name = node["$ref"].split("/")
            node = self.document["components"][kind][name] | {key: node[key] for key in node if key != "$ref"}
        return node

    def validate(self, what, value, schema):
        errors = self.validator.evolve(schema=schema).iter_errors(value)
        self.faults += [f"{what}: {error.json_path}: {error.message[:200]}" for error in errors]

    def sample(self, schema):
        schema = self.resolved(schema)
        kind = schema.get("type") if isinstance(schema.get("type"), str) else next(iter(schema.get("type", [])), None)
        if kind == "object":
            return {name: self.sample(schema["properties"][name]) for name in schema.get("required", [])}
        number = schema.get("minimum", 1)
        plain = {"array": [], "boolean": True, "integer": number, "number": number, "string": "a"}.get(kind)
        return schema["enum"][0] if "enum" in schema else SAMPLES.get(schema.get("format"), plain)

    def bindings(self, template):
        """The values for a template's variables, from the entities that the paths before it have given."""
        parent = max((known for known in self.found if template.startswith((known + "/", known + "("))), key=len, default="")
        variables = self.document["paths"][template].get("parameters", [])
        for values, body in self.found.get(parent, [({}, None)]):
            new = [variable for variable in variables if variable["name"] not in values]
            if template[len(parent)] != "(":
                yield values | {variable["name"]: self.sample(variable["schema"]) for variable in new}
                continue
            for entity in body["value"]:
                key = {own["name"]: entity.get(own["name"], entity.get(own["name"].rsplit("_", 1)[0])) for own in new}
                yield values | key

    def path(self, template, values):
        def literal(match):
            value = values[match[1]]
            return urllib.parse.quote(value.replace("'", "''"), safe="") if isinstance(value, str) else json.dumps(value)

        return re.sub(r"\{(.*?)\}", literal, template)

    def exchange(self, method, template, values, body=None, query="", allowed=()):
        """Sends a request that must succeed or have an allowed status, and gives the JSON of a success."""
        operation = self.document["paths"][template][method]
        required = [own for own in map(self.resolved, operation.get("parameters", [])) if own.get("required")]
        headers = {own["name"]: "*" for own in required if own["in"] == "header"}
        options = [f"{own['name']}=null" for own in required if own["in"] == "query"]
        path = self.path(template, values) + "?" + "&".join([*options, query])
        what = f"{method} {path}"
        media_type, content = next(iter(operation.get("requestBody", {}).get("content", {None: None}).items()))
        if media_type == "application/json":
            self.validate(f"the body of {what}", body, content["schema"])
            body, headers["Content-Type"] = json.dumps(body).encode(), media_type
        elif media_type:
            body, headers["Content-Type"], allowed = b"bytes", "image/jpeg", (*allowed, 400)
        status, media_type, answer = self.send(method, path, body, headers)
        response = operation["responses"].get(str(status) if status < 400 else f"{status // 100}XX")
        if response is None or (status >= 400 and status not in (*allowed, *([400] if options else []))):
            self.faults.append(f"{what} answers {status}: {answer[:200]}")
            return None
        self.succeeded[method] += status < 400
        content = self.resolved(response).get("content", {})
        if "*/*" in content or (not content and not answer):
            return None
        if media_type not in content:
            self.faults.append(f"{what} answers in {media_type}")
            return None
        self.validate(what, json.loads(answer), content[media_type]["schema"])
        return json.loads(answer) if status < 400 else None

    def read(self, template, item):
        options = {own["name"]: own["schema"] for own in map(self.resolved, item["get"].get("parameters", []))}
        is_call = not re.match("Query|Read|Count|Download", item["get"]["summary"]) or template.endswith("()")
        # An entity may be of another type, and a function may dislike a sample.
        allowed = (400, 404, 409) if is_call else (404,) if "." in template or template.count("/") > 2 else ()
        results = self.found[template] = []
        for values in list(self.bindings(template))[:4]:
            if body := self.exchange("get", template, values, query="$top=4" if "$top" in options else "", allowed=allowed):
                results.append((values, body))
        for values, _ in results[:1]:
            for name in ("$select", "$expand", "$orderby"):
                for choice in options.get(name, {}).get("items", {}).get("enum", []):
                    self.exchange("get", template, values, query=f"{name}={choice}" + "&$top=2" * ("$top" in options))

    def echoed(self, entity, schema):
        """What a schema for writing has of an entity that was read."""
        properties = self.resolved(schema).get("properties")
        if isinstance(entity, list):
            return [self.echoed(member, self.resolved(schema).get("items", {})) for member in entity]
        if not isinstance(entity, dict) or not properties or "@odata.type" in entity:
            return entity
        return {name: self.echoed(value, properties[name]) for name, value in entity.items() if name in properties}

    def write(self, method, template, operation):
        content = operation.get("requestBody", {}).get("content", {}).get("application/json")
        for values, body in self.found.get(template, [(values, None) for values in self.bindings(template)])[:1]:
            entity = next(iter(body.get("value", [])), None) if body and method == "post" else body
            if entity and content:
                entity = self.echoed({name: entity[name] for name in entity if name != "@odata.etag"}, content["schema"])
                self.exchange(method, template, values, entity, allowed=(400, 403, 409) if method == "post" else (403,))
            else:
                self.exchange(method, template, values, content and self.sample(content["schema"]), allowed=(400, 403, 404, 409))

    def refuses_the_rest(self, template, item):
        for values, body in self.found.get(template, [])[:1]:
            for method in ["post"] if isinstance(body, dict) and "value" in body else ["patch", "delete"]:
                headers = {"Content-Type": "application/json", "If-Match": "*"}
                if method not in item and self.send(method, self.path(template, values), b"{}", headers)[0] not in (403, 405):
                    self.faults.append(f"{method} {template} is allowed, but the document lacks it")

    def run(self):
        paths = self.document["paths"]
        for template, item in paths.items():
            if "get" in item:
                self.read(template, item)
        for template in (template for template in paths if template.count("/") == 1):
            self.refuses_the_rest(template, paths[template])
        for method in ("patch", "put", "post", "delete"):
            for template, item in reversed(paths.items()):
                if method in item:
                    self.write(method, template, item[method])


def main():
    check = Check(*sys.argv[1:])
    if not check.faults:
        check.run()
    print(json.dumps({"succeeded": check.succeeded, "faults": check.faults}))


if __name__ == "__main__":
    main()
