"""The page's calls about the scenario's text and its file. Each takes and returns JSON values."""

from __future__ import annotations

import base64
import contextlib
from pathlib import Path
from typing import Any

from stl_mpc_core.console.edits import Editor
from stl_mpc_core.console.merging import Conflict, merged
from stl_mpc_core.console.scenario_file import ScenarioFile
from stl_mpc_core.console.view import floor_of, view_of
from stl_mpc_core.errors import InputError
from stl_mpc_core.importing.places import read_places
from stl_mpc_core.world.files.text import decoded

Json = dict[str, Any]


class Malformed(InputError):
    """A request is not one that the page would have sent."""


def field(given: Json, name: str, kind: type) -> Any:
    """Return the request's value of that name, or raise Malformed if it is not of that kind."""
    if not isinstance(given.get(name), kind):
        raise Malformed(f"it lacks {name}")
    return given[name]


def text_in(given: Json, name: str = "text") -> str:
    """Return the request's text of that name, or raise Malformed if it is no valid Unicode."""
    text: str = field(given, name, str)
    try:
        text.encode()
    except UnicodeError:
        raise Malformed("its text holds half a character") from None
    return text


class TextCalls:
    """TextCalls answers the page's calls that are listed in `NAMES`, with one method for each.

    Only `save` and `copy` change anything, so the page may repeat any other call that was lost.
    """

    NAMES = ("open", "read", "edit", "merge", "places", "save", "copy")

    def __init__(self, file: ScenarioFile, is_live: bool) -> None:
        self.file = file
        self._is_live = is_live

    def open(self, given: Json) -> Json:
        """Return what a new page needs: the file's name and version, its floor and its view."""
        text, version = self.file.read()
        floor: Json = {}
        with contextlib.suppress(InputError):  # the view has the message
            floor = floor_of(self.file, text)
        about = {"name": self.file.path.name, "version": version, "live": self._is_live}
        return {**about, "floor": floor, "view": view_of(self.file, text)}

    def read(self, given: Json) -> Json:
        """Return the file's version, and its text unless the page has that version."""
        text, version = self.file.read()
        return {"version": version, "text": None if version == given.get("version") else text}

    def edit(self, given: Json) -> Json:
        """Return the text's view after any edit (`deed`), and the name of what that added."""
        text, added = text_in(given), None
        if "deed" in given:
            self.file.tree(text)  # only as a check, before the editor reads it
            editor = Editor(text)
            added = editor.apply(field(given, "deed", str), field(given, "arguments", dict))
            text = str(editor.yaml)
        return {"view": view_of(self.file, text), "added": added}

    def merge(self, given: Json) -> Json:
        """Return the view of the text with the changes by which `other` differs from `base`."""
        base, own, other = (text_in(given, name) for name in ("base", "text", "other"))
        text = merged(base, own, other)
        if not given.get("typed") and text not in (own, other):
            try:
                self.file.tree(text)
            except InputError as error:  # as when both have added something of one name
                raise Conflict(str(error)) from None
        return {"view": view_of(self.file, text)}

    def places(self, given: Json) -> Json:
        """Return the text's view with the places of an uploaded file added, and notes on them."""
        self.file.tree(text_in(given))
        editor, name = Editor(text_in(given)), Path(field(given, "name", str)).name
        try:
            data = base64.b64decode(field(given, "data", str))
        except ValueError:
            raise Malformed("its data is not base64") from None
        level = field(given, "level", str) if given.get("level") else None
        places = read_places(decoded(data, Path(name)), name, level, editor.names)
        editor.add_places(places)
        notes = [f"{len(places.regions)} places from {name}", *places.notes]
        return {"view": view_of(self.file, str(editor.yaml)), "notes": notes}

    def save(self, given: Json) -> Json:
        """Save the text, with enough steps to judge it. Return it and its new version."""
        text = self.file.with_enough_steps(text_in(given))
        version = self.file.save(text, field(given, "version", str))
        return {"version": version, "text": text}

    def copy(self, given: Json) -> Json:
        """Save the text as a new file beside the scenario, and return that file's name."""
        return {"name": self.file.save_copy(text_in(given))}
