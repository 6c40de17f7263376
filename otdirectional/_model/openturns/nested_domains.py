"""Gets at the domains inside a union, a complement and the like, which have no accessor.

Their repr rounds to 6 digits, but a saved study holds them whole.
"""

import base64
import tempfile
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import openturns as ot

from .python_objects import models_asked_by
from .unpickled_models import is_loan, lending


@dataclass(frozen=True)
class Nested:
    """An operation on domains, by its class name."""

    kind: str
    members: list["Nested | ot.Domain"]


def unfolded(domain: ot.Domain, operations: Container[str]) -> Nested | ot.Domain:
    """The tree of these operations that makes up the domain, or the domain if it cannot be had."""
    with tempfile.TemporaryDirectory() as folder, lending(models_asked_by(domain.__repr__)):
        try:
            return _through_study(domain, operations, Path(folder) / "domain.xml")
        except (RuntimeError, TypeError):  # It holds something that OpenTURNS cannot save.
            return domain


def _through_study(domain: ot.Domain, operations: Container[str], path: Path) -> Nested | ot.Domain:
    _save(domain, path)
    document = ElementTree.parse(path)
    objects = {node.attrib["id"]: node for node in document.getroot()}
    pickles = [objects[n.attrib["id"]] for n in document.iterfind(".//*[@member='pyInstance_']")]
    # Any other pickle may have left out what the function needs.
    if not all(is_loan(_pickle_in(node)) for node in pickles):
        return domain
    whole = next(node for node in objects.values() if node.get("StudyLabel") == "whole")
    # Only an object with a label can be taken out of a study.
    for identifier, node in objects.items():
        node.attrib.update(StudyVisible="true", StudyLabel=identifier)
    document.write(path, encoding="utf-8", xml_declaration=True)
    loaded = _study(path)
    loaded.load()

    def members(node: ElementTree.Element) -> list[ElementTree.Element]:
        held = [objects[reference.attrib["id"]] for reference in node.findall("object")]
        is_list = len(held) == 1 and held[0].attrib["class"].startswith("PersistentCollection")
        return members(held[0]) if is_list else held

    def read(node: ElementTree.Element) -> Nested | ot.Domain:
        if node.attrib["class"] in operations:
            return Nested(node.attrib["class"], [read(member) for member in members(node)])
        piece = ot.Domain()
        loaded.fillObject(node.attrib["id"], piece)
        return piece

    return read(whole)


def _save(domain: ot.Domain, path: Path) -> None:
    """The study's document, which is large for a box of many outputs, is freed on return."""
    study = _study(path)
    study.add("whole", domain)
    study.save()


def _pickle_in(node: ElementTree.Element) -> bytes:
    """OpenTURNS writes base 64, one character's code to an element."""
    return base64.b64decode(bytes(map(int, "".join(node.itertext()).split())))


def _study(path: Path) -> ot.Study:
    study = ot.Study()
    study.setStorageManager(ot.XMLStorageManager(str(path)))
    return study
