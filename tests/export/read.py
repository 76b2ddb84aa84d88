"""Parses an export on standard input with Python's own readers, and prints its names and rows.

Each value is printed as text, with all its digits, or as null or a list.
"""

import base64
import csv
import io
import json
import sys
from xml.etree import ElementTree

NIL = "{http://www.w3.org/2001/XMLSchema-instance}nil"


def refuse(constant):
    raise ValueError(f"{constant} is not JSON")


def load(text):
    return json.loads(text, parse_int=str, parse_float=str, parse_constant=refuse)


def table(objects):
    return [list(objects[0]) if objects else [], *(list(o.values()) for o in objects)]


def content(element):
    if element.get(NIL) == "true":
        return None
    if len(element):
        return [content(item) for item in element]
    if element.get("charset"):
        return base64.b64decode(element.text, validate=True).decode(element.get("charset"))
    return element.text or ""


def read(name, data):
    if name == "xml":
        return table([{c.tag: content(c) for c in row} for row in ElementTree.fromstring(data)])
    text = data.decode("utf-8-sig" if name == "spreadsheet" else "utf-8")
    if name == "json":
        return table(load(text))
    if name == "jsonl":
        return table([load(line) for line in text.split("\n")[:-1]])
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=sys.argv[2], strict=True))


json.dump(read(sys.argv[1], sys.stdin.buffer.read()), sys.stdout)
