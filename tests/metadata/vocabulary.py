"""Checks the annotations and paths of a CSDL XML document against the definitions that they name (CSDL 14)."""

from collections import Counter

from lxml import etree

STRUCTURES = ("EntityType", "ComplexType")
MEMBERS = ("Property", "NavigationProperty")
INTEGERS = {"Byte", "SByte", "Int16", "Int32", "Int64"}
SAME_NAME = ("Binary", "Date", "DateTimeOffset", "Duration", "Guid", "String", "TimeOfDay")
# The Edm types that each kind of constant can stand for.
CONSTANTS = {
    "Bool": {"Boolean"},
    "Int": INTEGERS | {"Decimal", "Single", "Double"},
    "Decimal": {"Decimal", "Single", "Double"},
    "Float": {"Single", "Double"},
} | {name: {name} for name in SAME_NAME}
PATHS = {
    "PropertyPath": {"PropertyPath", "AnyPropertyPath"},
    "NavigationPropertyPath": {"NavigationPropertyPath", "AnyPropertyPath"},
    "AnnotationPath": {"AnnotationPath"},
    "ModelElementPath": {"ModelElementPath"},
}


def kind(element):
    return etree.QName(element).localname


def member_type(name):
    return name.removeprefix("Collection(").removesuffix(")")


def annotations_in_xml(document):
    found = document.iter("{*}Annotation")
    return Counter("#".join(filter(None, (each.get("Term"), each.get("Qualifier")))) for each in found)


def annotations_in_json(value):
    found = Counter()
    if isinstance(value, dict):
        found.update(name.split("@")[-1] for name in value if "@" in name and name not in ("@type", "@odata.type"))
        value = list(value.values())
    return sum(map(annotations_in_json, value), found) if isinstance(value, list) else found


class Checker:
    def __init__(self, document, vocabularies):
        self.document = document
        self.definitions = {
            (schema.get("Namespace"), child.get("Name")): child
            for tree in [*vocabularies, document]
            for schema in tree.iter("{*}Schema")
            for child in schema.iterchildren("{*}*")
        }

    def find(self, name, written_at):
        """A definition, by a name whose namespace the document that writes it declares or includes."""
        prefix, _, simple = member_type(name).rpartition(".")
        for scope in written_at.getroottree().iter("{*}Include", "{*}Schema"):
            if prefix in (scope.get("Namespace"), scope.get("Alias")):
                return self.definitions.get((scope.get("Namespace"), simple))
        return None

    def lineage(self, structure):
        while structure is not None:
            yield structure
            structure = self.find(structure.get("BaseType", ""), structure)

    def members(self, structure):
        return {each.get("Name"): each for ty in self.lineage(structure) for each in ty if kind(each) in MEMBERS}

    def scope(self, host):
        """The structured type at which a path in an annotation of `host` starts (CSDL 14.4.1.2)."""
        if kind(host) in STRUCTURES:
            return host
        if kind(host) in MEMBERS:
            return host.getparent()
        return self.find(host.get("EntityType") or host.get("Type") or "", host)

    def follow(self, path, structure):
        end = None
        for segment in path.split("/"):
            if "." in segment:
                end = self.find(segment, self.document.getroot())
                if structure not in self.lineage(end):
                    return None
                structure = end
            elif (end := self.members(structure).get(segment)) is None:
                return None
            else:
                structure = self.find(end.get("Type"), end)
        return end

    def faults(self):
        for annotation in self.document.iter("{*}Annotation"):
            for fault in self.annotation(annotation, annotation.getparent()):
                yield f"line {annotation.sourceline}: {annotation.get('Term')}: {fault}"
        for element in self.document.iter("{*}*"):
            for name in filter(None, map(element.get, ("Type", "BaseType", "EntityType"))):
                if not member_type(name).startswith("Edm.") and self.find(name, element) is None:
                    yield f"line {element.sourceline}: there is no type {name}"
        for binding in self.document.iter("{*}NavigationPropertyBinding"):
            end = self.follow(binding.get("Path"), self.scope(binding.getparent()))
            if end is None or kind(end) != "NavigationProperty":
                yield f"line {binding.sourceline}: {binding.get('Path')} is no navigation property"

    def annotation(self, annotation, host):
        term = self.find(annotation.get("Term"), annotation)
        if term is None or kind(term) != "Term":
            yield "there is no such term"
            return
        roles = {kind(host)}
        if kind(host) == "EntitySet" or host.get("Type", "").startswith("Collection("):
            roles.add("Collection")
        if term.get("AppliesTo") and not roles & set(term.get("AppliesTo").split()):
            yield f"it does not apply to {kind(host)}"
        yield from self.valued(annotation, term, host)

    def valued(self, holder, declaration, host):
        values = [(name, text, holder) for name, text in holder.items() if name not in ("Term", "Qualifier", "Property")]
        values += [(kind(each), each.text, each) for each in holder.iterchildren("{*}*") if kind(each) != "Annotation"]
        if len(values) > 1 or (not values and declaration.get("DefaultValue") is None):
            yield f"{declaration.get('Name')} needs one value"
        for value in values:
            yield from self.value(*value, declaration.get("Type"), declaration, host)

    def value(self, form, text, element, expected, declaration, host):
        definition = self.find(expected, declaration)
        defined = None if definition is None else kind(definition)
        primitive = (definition.get("UnderlyingType") if defined == "TypeDefinition" else expected).removeprefix("Edm.")
        wrong = f"{form} is not a value of {expected}"
        if form == "Path":
            if self.follow(text, self.scope(host)) is None:
                yield f"the path {text} leads nowhere"
        elif form == "Null":
            if declaration.get("Nullable") == "false":
                yield f"{declaration.get('Name')} cannot be null"
        elif expected == "Edm.Untyped":
            return
        elif (form == "Collection") != expected.startswith("Collection("):
            yield wrong
        elif form == "Collection":
            for item in element.iterchildren("{*}*"):
                yield from self.value(kind(item), item.text, item, member_type(expected), declaration, host)
        elif form == "Record" and defined in STRUCTURES:
            yield from self.record(element, definition, host)
        elif form == "EnumMember" and defined == "EnumType":
            if len(text.split()) > 1 and definition.get("IsFlags") != "true":
                yield f"{expected} takes one member"
            for member in text.split():
                ty, _, name = member.partition("/")
                if self.find(ty, element) is not definition or name not in (each.get("Name") for each in definition):
                    yield f"{member} is not a member of {expected}"
        elif primitive in PATHS.get(form, ()):
            if form.endswith("PropertyPath"):
                end = self.follow(text, self.scope(host))
                if end is None or f"{kind(end)}Path" != form:
                    yield f"the path {text} leads to no {form.removesuffix('Path')}"
        elif form not in CONSTANTS or primitive not in CONSTANTS[form] | {"PrimitiveType"}:
            yield wrong

    def record(self, record, expected, host):
        actual = self.find(record.get("Type"), record) if record.get("Type") else expected
        if expected not in self.lineage(actual) or actual.get("Abstract") == "true":
            yield f"the record is not of a concrete {expected.get('Name')}"
            return
        declared = self.members(actual)
        given = {each.get("Property"): each for each in record.iterchildren("{*}PropertyValue")}
        for name, value in given.items():
            if name in declared:
                yield from self.valued(value, declared[name], host)
            elif actual.get("OpenType") != "true":
                yield f"{actual.get('Name')} has no property {name}"
        for name, member in declared.items():
            single = not member.get("Type").startswith("Collection(")
            if single and member.get("Nullable") == "false" and member.get("DefaultValue") is None and name not in given:
                yield f"{actual.get('Name')} needs {name}"
