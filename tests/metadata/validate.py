"""Checks CSDL documents against the OASIS schemas, and their annotations against the vocabularies.

Usage: validate.py REFERENCE_FOLDER DOCUMENT...
Prints a line for each fault, and exits with 1 if there is any.
"""

import json
import sys
from pathlib import Path

import jsonschema
import regex
from lxml import etree
from vocabulary import Checker, annotations_in_json, annotations_in_xml


# The schema's patterns use \p{...}, which the standard library cannot read.
def pattern(validator, expression, instance, _schema):
    if validator.is_type(instance, "string") and not regex.search(expression, instance):
        yield jsonschema.ValidationError(f"{instance!r} does not match its pattern")


def pattern_properties(validator, patterns, instance, _schema):
    if validator.is_type(instance, "object"):
        for expression, schema in patterns.items():
            for name, value in instance.items():
                if regex.search(expression, name):
                    yield from validator.descend(value, schema, path=name)


def additional_properties(validator, allowed, instance, schema):
    if validator.is_type(instance, "object"):
        for name, value in instance.items():
            matched = any(regex.search(known, name) for known in schema.get("patternProperties", {}))
            if matched or name in schema.get("properties", {}):
                continue
            if allowed is False:
                yield jsonschema.ValidationError(f"the member {name!r} is not allowed")
            else:
                yield from validator.descend(value, allowed, path=name)


Validator = jsonschema.validators.extend(
    jsonschema.Draft7Validator,
    {"pattern": pattern, "patternProperties": pattern_properties, "additionalProperties": additional_properties},
)


def without_repeats(pairs):
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"a name is repeated among {[name for name, _ in pairs]}")
    return dict(pairs)


def json_faults(path, validator):
    """The vocabularies check the XML twin, so the JSON must have the same annotations."""
    document = json.loads(path.read_bytes(), object_pairs_hook=without_repeats)
    for error in validator.iter_errors(document):
        cause = jsonschema.exceptions.best_match([error])
        yield f"{cause.json_path}: {cause.message[:300]}"
    own, twin = annotations_in_json(document), annotations_in_xml(etree.parse(path.with_suffix(".xml")))
    for term in (own - twin) + (twin - own):
        yield f"{term} is not applied as often as in the XML"


def xml_faults(path, schema, vocabularies):
    document = etree.parse(path)
    if not schema.validate(document):
        yield from (f"line {error.line}: {error.message}" for error in schema.error_log)
    yield from Checker(document, vocabularies).faults()


def main(reference, *documents):
    schemas = Path(reference, "schemas")
    xsd = etree.XMLSchema(etree.parse(schemas / "edmx.xsd"))
    validator = Validator(json.loads((schemas / "csdl.schema.json").read_bytes()))
    vocabularies = [etree.parse(path) for path in Path(reference, "vocabularies").glob("*.xml")]
    faults = [
        f"{path.name}: {fault}"
        for path in map(Path, documents)
        for fault in (json_faults(path, validator) if path.suffix == ".json" else xml_faults(path, xsd, vocabularies))
    ]
    print(*faults, f"{len(documents)} documents, {len(faults)} faults", sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 2 else __doc__)
