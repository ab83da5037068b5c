"""Sends requests with exactly the headers given, and reads the answers of each dialect, for test_habits.py."""

import base64
import email
import gzip
import json
import os
from contextlib import closing
from email.message import Message
from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import quote, urlencode, urlsplit
from xml.etree import ElementTree

NULL = "{http://schemas.microsoft.com/ado/2007/08/dataservices/metadata}null"


class Page(NamedTuple):
    rows: list
    count: int | None
    next: str | None


class Answer(NamedTuple):
    headers: Message
    text: str

    @property
    def is_json(self):
        return self.headers.get_content_type() == "application/json"

    def json(self):
        return json.loads(self.text)

    def xml(self):
        return ElementTree.fromstring(self.text)

    def parts(self):
        """The answers in a batch that has no change sets."""
        for part in self.text.split(f"--{self.headers.get_boundary()}")[1:-1]:
            _, head, body = part.split("\r\n\r\n", 2)
            yield Answer(email.message_from_string(head.partition("\r\n")[2]), body)


class Dialect(NamedTuple):
    """A service root, and what a client spells differently there."""

    path: str
    version_header: str
    counted: dict
    merge: str
    updated: int
    batched: int

    def instant(self, text):
        return f"{text}Z" if self is V4 else f"datetime'{text}'"

    def contains(self, expression, text):
        return f"contains({expression},'{text}')" if self is V4 else f"substringof('{text}',{expression})"

    def page(self, answer):
        if not answer.is_json:
            feed = answer.xml()
            rows, count = [atom_row(entry) for entry in feed.iterfind("{*}entry")], feed.findtext("{*}count")
            link = next((link.get("href") for link in feed.iterfind("{*}link[@rel='next']")), None)
        elif "verbose" in answer.headers["Content-Type"] or self is V2:
            feed = answer.json()["d"]
            rows, count, link = feed["results"], feed.get("__count"), feed.get("__next")
        else:
            prefix = {"4.0": "@odata.", "4.01": "@", None: "odata."}[answer.headers["OData-Version"]]
            feed = answer.json()
            rows, count, link = feed["value"], feed.get(f"{prefix}count"), feed.get(f"{prefix}nextLink")
        return Page(rows, None if count is None else int(count), link)


V4 = Dialect("/odata/", "OData-Version", {"count": "true"}, "PATCH", updated=200, batched=200)
V3 = Dialect("/odata-v3/", "DataServiceVersion", {"inlinecount": "allpages"}, "PATCH", updated=204, batched=202)
V2 = V3._replace(path="/odata-v2/", merge="MERGE")


def atom_row(entry):
    values = entry.find("{*}content/{*}properties")
    row = {value.tag.rpartition("}")[2]: None if value.get(NULL) else value.text for value in values}
    for link in entry.iterfind("{*}link"):
        if (related := link.find("{*}inline/{*}entry")) is not None:
            row[link.get("title")] = atom_row(related)
    return row


def multipart(boundary, parts):
    return "".join(f"--{boundary}\r\n{part}\r\n" for part in parts) + f"--{boundary}--"


class Session:
    """A mixin for a test case, which sets the `dialect`, the highest `version` that it reads, and its `headers`."""

    origin = os.environ["NORTHWIND_URL"]
    content_type = "application/json"

    @property
    def root(self):
        return self.origin + self.dialect.path

    def sign_in(self, user, password):
        token = base64.b64encode(f"{user}:{password}".encode()).decode()
        self.headers = (*self.headers, ("Authorization", f"Basic {token}"))

    def encode(self, values):
        return self.content_type, json.dumps(values, ensure_ascii=False)

    def query(self, options):
        return urlencode(options, quote_via=quote, safe="$,()'/:")

    def send(self, method, url, status=200, body=None, headers=()):
        """Checks the status, and that there is one version header, with a version that the client reads."""
        url = url if "://" in url else self.root + url
        self.assertTrue(f"{url}/".startswith(self.root), url)
        content_type, body = self.encode(body) if isinstance(body, dict) else (self.content_type, body)
        sent = dict(self.headers) | ({"Content-Type": content_type} if body else {}) | dict(headers)
        with closing(HTTPConnection(urlsplit(url).netloc)) as connection:
            connection.request(method, url.removeprefix(self.origin), body and body.encode(), sent)
            response = connection.getresponse()
            content = response.read()
        text = (gzip.decompress(content) if response.headers["Content-Encoding"] == "gzip" else content).decode()
        report = f"{method} {url} {body or ''}\n{response.headers}{text[:1000]}"
        self.assertEqual(response.status, status, report)

        versions = [(name.lower(), value) for name, value in response.getheaders() if name.lower().endswith("version")]
        self.assertEqual([name for name, _ in versions], [self.dialect.version_header.lower()], report)
        # Before V4, an answer names the lowest version that has its features.
        compare = self.assertEqual if self.dialect is V4 else self.assertLessEqual
        compare(versions[0][1].rstrip(";"), self.version, report)
        return Answer(response.headers, text)

    def page(self, url, **options):
        query = self.query({f"${name}": value for name, value in options.items()})
        return self.dialect.page(self.send("GET", f"{url}?{query}" if query else url))

    def entity(self, answer):
        return answer.json() if self.dialect is V4 else answer.json()["d"]

    def batch(self, body, boundary):
        headers = {"Content-Type": f"multipart/mixed; boundary={boundary}"}
        return self.send("POST", "$batch", self.dialect.batched, body, headers)
