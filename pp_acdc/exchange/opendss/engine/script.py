"""Hand a script to OpenDSS command by command, without those that write files or run programs.

OpenDSS's own parser splits each line, and the engine interprets it. Only `Redirect` and its kin are carried out here,
so that the files they name pass the same gate. The engine stays in its output folder, and gets whole paths.
"""

import re
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from opendssdirect import DSSException

from . import files, limits
from .limits import Progress, ScriptError

Parameters = list[tuple[str, str]]  # name and value; a positional one has no name

_EDITS = {"new", "edit", "batchedit", "more", "m", "~"}
_COORDINATES = {"buscoords", "latlongcoords"}
# The other commands that bear on the circuit, or on which element is the active one.
_BUILDS = {
    "select", "?", "enable", "disable", "open", "close", "remove", "clear", "clearall", "reset", "init", "var",
    "buildy", "calcvoltagebases", "setkvbase", "setloadandgenkv", "makebuslist", "reprocessbuses", "setbusxy",
    "interpolate", "rotate", "allocateloads", "capacity", "reconductor", "reduce", "makeposseq", "sample", "next",
    "updatestorage", "cleanup", "finishtimestep", "_initsnap", "_solvenocontrol", "_samplecontrols",
    "_docontrolactions", "_solvedirect", "_solvepflow",
}  # fmt: skip
_STAND_INS = {"estimate": "allocateloads", "solveall": "solve"}  # the same, without a report and without threads
# These leave the circuit as it is. Any command that is in none of these sets is skipped with a note.
_REPORTS = {
    "save", "show", "plot", "dump", "//", "help", "quit", "panel", "about", "get", "export", "fileedit", "voltages",
    "currents", "powers", "seqvoltages", "seqcurrents", "seqpowers", "losses", "phaselosses", "cktlosses", "formedit",
    "totals", "classes", "userclasses", "zsc", "zsc10", "zsc012", "zscrefresh", "ysc", "puvoltages", "varvalues",
    "varnames", "variable", "top", "vdiff", "summary", "di_plot", "comparecases", "yearlycurves", "visualize",
    "closedi", "_showcontrolqueue", "addbusmarker", "clearbusmarkers", "uuids", "nodediff", "nodelist", "pstcalc",
    "relcalc", "calcincmatrix", "calcincmatrix_o", "refine_buslevels", "calclaplacian", "exportoverloads",
    "exportvviolations", "allpceatbus", "allpdeatbus", "totalpowers", "giscoords", "comhelp", "connect", "disconnect",
    "wait", "abort",
}  # fmt: skip
_OUTPUT_OPTIONS = {
    "editor", "casename", "log", "querylog", "recorder", "tracecontrol", "showexport", "showreports", "demandinterval",
    "diverbose", "overloadreport", "voltexceptionreport", "registryupdate", "parallel", "activeactor", "cpu",
}  # fmt: skip
_LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}  # properties that load and run compiled code
_ACTION_WRITES = {"loadshape", "tshape", "priceshape", "monitor", "energymeter"}  # unless it is `normalize`
_DATA_FILES = {"csvfile", "pqcsvfile", "sngfile", "dblfile"}
_ARRAY_IN_FILE = re.compile(r"\s*(file|sng\w*|dbl\w*)\s*=", re.IGNORECASE)
# Splitting a line is slow, so that of a harmless class is split only if it has a file, a variable or an odd number.
_NEEDS_A_LOOK = re.compile(
    r"""@|[\[({"']\s*(file|sng|dbl)|(nc\w*|wi\w*|num\w*|sea\w*)\s*=\W*\d[\de]{2}|ph\w*\s*=(?!\s*[123](\s|$))|\.-\d"""
)
_UNSAFE = re.compile(r"[^A-Za-z0-9.]")  # in the name of a copy
_MOST_PLACES = 5  # of the redirects that led to an error, the innermost ones that its message names
_MOST_LOAD_PHASES = 3
_DEFINED_TWICE = 266  # a warning of OpenDSS's, which its API raises
_AT = "\x7f"  # stands in for the @ of a variable, on which the parser of the API crashes


def run_script(dss: Any, master: str, output_folder: Path, progress: Progress) -> list[str]:
    """Returns notes on what was not run as it is written, although it could change the circuit."""
    script = _Script(dss, output_folder, progress)
    script.run(master)
    if not script.has_late_frequency():
        return script.notes
    # The engine keeps this setting, so such a script works from its second run on.
    dss.Text.Command("clear")
    script = _Script(dss, output_folder, progress)
    script.run(master)
    return script.notes


class _Script:
    def __init__(self, dss: Any, output_folder: Path, progress: Progress) -> None:
        self.dss = dss
        self.notes: list[str] = []
        self._progress = progress
        self._output_folder = output_folder
        self._folders = [output_folder]  # where a relative path starts; after a link, its target's folder is the second
        self._open: list[Path] = []
        self._has_run: set[Path] = set()
        self._repeats = 0
        self._repeated_lines = 0
        self._copies: dict[Path, Path] = {}
        self._state_variables: set[str] = set()
        self._sets_frequency_late = False
        dss.Basic.AllowEditor(False)
        dss.Basic.AllowDOScmd(False)
        dss.Basic.DataPath(str(output_folder))
        self._commands = [dss.Executive.Command(k + 1).lower() for k in range(dss.Executive.NumCommands())]
        self._options = [dss.Executive.Option(k + 1).lower() for k in range(dss.Executive.NumOptions())]
        self._properties = _property_names(dss.NewContext())
        delicate = {"debugtrace", "varnames", *_LIBRARIES, *_DATA_FILES}
        self._delicate = {kind for kind, names in self._properties.items() if delicate.intersection(names)}
        self._delicate |= _ACTION_WRITES

    def has_late_frequency(self) -> bool:
        """Whether that has left the circuit at a frequency that its source does not have."""
        if not self._sets_frequency_late or not self.dss.Basic.NumCircuits():
            return False
        return any(source.Frequency() != self.dss.Solution.Frequency() for source in self.dss.Vsources)

    def run(self, name: str) -> None:
        """Stays in the file's folder, as `Compile` does."""
        path = files.find(name, self._folders, ".dss")
        identity = path.parent.resolve() / path.name
        is_repeat = identity in self._has_run
        self._repeats += is_repeat
        if identity in self._open:
            raise ScriptError(f"{path.name} redirects to itself")
        if len(self._open) > limits.DEEPEST_REDIRECT:
            raise ScriptError(f"redirects are nested deeper than the limit of {limits.DEEPEST_REDIRECT}")
        self._open.append(identity)
        self._has_run.add(identity)
        self._folders = [path.parent, *([path.resolve().parent] if path.is_symlink() else [])]
        for number, line in files.commands(path):
            place = f"{path.name}, line {number}"
            self._progress(place)
            self._repeated_lines += is_repeat
            try:
                self._execute(line)
            except (DSSException, ScriptError, OSError) as error:
                is_long = str(error).count(", line ") >= _MOST_PLACES
                raise ScriptError(str(error) if is_long else f"{place}: {error}") from None
        self._open.pop()
        if self._repeats > limits.MOST_REPEATS or self._repeated_lines > limits.MOST_REPEATED_LINES:
            most = f"{limits.MOST_REPEATS} times or {limits.MOST_REPEATED_LINES} lines"
            raise ScriptError(f"files are run again beyond the limit of {most}; import the circuit without this loop")

    def _execute(self, line: str) -> None:
        parameters = self._split(line, most=2)
        if not parameters:
            return
        name, word = parameters[0]
        argument = parameters[1][1] if len(parameters) > 1 else ""
        command = "edit" if name else _complete(word, self._commands)
        if command in _STAND_INS:
            self._execute(_STAND_INS[command])
        elif command in _EDITS:
            try:
                self._edit(command, line, parameters)
            except DSSException as error:
                if error.args[0] != _DEFINED_TWICE:
                    raise
                self.notes.append(f"{argument} is defined twice, and the second `New` edits the first")
                self._execute(_join([("", "edit"), *self._split(line)[1:]]))
        elif command in ("set", "solve"):
            options = self._harmless_options(self._split(line)[1:])
            self.dss.Text.Command(_join([("", command), *options]))
        elif command in ("redirect", "compile"):
            folders = self._folders
            self.run(argument)
            if command == "redirect":
                self._folders = folders
        elif command == "cd":
            self._folders = [files.find(argument, self._folders)]
        elif command in _COORDINATES:
            self.dss.Text.Command("makebuslist")  # else a script that has not solved yet loses them
            self.dss.Text.Command(_join([("", command), ("", self._data_file(argument)), *self._split(line)[2:]]))
        elif command in _BUILDS:
            self.dss.Text.Command(line)
        elif not command:
            raise ScriptError(f'Unknown Command: "{word}"')
        elif command not in _REPORTS:
            self.notes.append(f"the command {line.strip()!r} is not run")

    def _edit(self, command: str, line: str, head: Parameters) -> None:
        """`New class.name ...` and its kin, `~ ...` for the active object, or `class.name.property=...`."""
        assigns, continues = bool(head[0][0]), command in ("more", "m", "~")
        target = head[0][0].rpartition(".")[0] if assigns else "" if continues else head[-1][1]
        kind = (target.partition(".")[0] if "." in target else self.dss.ActiveClass.ActiveClassName()).lower()
        names = self._properties.get("vsource" if kind == "circuit" else kind)
        if names is None or not (kind in self._delicate or _NEEDS_A_LOOK.search(line.lower())):
            self.dss.Text.Command(line)
            return
        given = self._split(line)
        given = [(head[0][0].rpartition(".")[2], head[0][1]), *given[1:]] if assigns else given[1 if continues else 2 :]
        kept = []
        for name, value in _named(given, names, passed_over=self._state_variables if "dynamiceq" in names else ()):
            if name in _LIBRARIES and value.lower() != "none":
                raise ScriptError(f"{name}={value} would run a program; remove it, and choose a built-in model")
            # Either of these two makes the engine write outside its arrays, and crash at some later command.
            if (kind, name) == ("load", "phases") and self._number(value) > _MOST_LOAD_PHASES:
                raise ScriptError(f"{target or kind} has {value} phases; split it into loads of at most three")
            if name in ("bus", "bus1", "bus2", "buses") and re.search(r"\.-\d", value):
                raise ScriptError(f"{target or kind} has a negative node in {value}; write 0 for the earth")
            if name == "varnames":  # a generator may give them start values, which no power flow uses
                self._state_variables.update(re.findall(r"\w+", value.lower()))
            writes = name == "action" and kind in _ACTION_WRITES and not value.lower().startswith("n")
            if name != "debugtrace" and name not in _LIBRARIES and not writes:
                kept.append((name, self._checked(name, value)))
        start = [command, target if "." in target else f"{kind}.{target}"] if target else ["more"]
        self.dss.Text.Command(_join([*(("", word) for word in start), *kept]))

    def _harmless_options(self, given: Parameters) -> Parameters:
        kept = []
        for name, value in _named(given, self._options):
            if name == "defaultbasefrequency" and self.dss.Basic.NumCircuits():
                self._sets_frequency_late = True
            if name == "mode" and not "snapshot".startswith(value.lower()):
                self.notes.append(f"mode={value} is not run; the net is the snapshot, without load shapes")
            elif name == "datapath":
                self._enter_if_there(value)
            elif name in ("maxiterations", "maxcontroliter") and self._number(value) > limits.MOST_ITERATIONS:
                kept.append((name, str(limits.MOST_ITERATIONS)))
            elif name not in _OUTPUT_OPTIONS:
                kept.append((name, self._checked(name, value)))
        return kept

    def _enter_if_there(self, folder: str) -> None:
        """A `DataPath` that does not exist is only meant for output."""
        with suppress(ScriptError):
            self._folders = [files.find(folder, self._folders)]

    def _checked(self, name: str, value: str) -> str:
        """The value of a property or an option, within its limit, and with its data file found."""
        if name in limits.LARGEST_COUNT and self._number(value) > limits.LARGEST_COUNT[name]:
            raise ScriptError(f"{name}={value} exceeds the limit of {limits.LARGEST_COUNT[name]}")
        if name in _DATA_FILES:
            return self._data_file(value, is_text="csv" in name)
        if not _ARRAY_IN_FILE.match(value):
            return value
        (kind, file), *columns = self._split(value)
        return _join([(kind, self._data_file(file, is_text=kind.lower() == "file")), *columns])

    def _data_file(self, name: str, is_text: bool = True) -> str:
        """The engine reads only plain UTF-8, so it gets a copy of a text file."""
        path = files.find(name, self._folders)
        files.require_readable(path)
        if is_text and path not in self._copies:
            self._copies[path] = self._output_folder / f"{len(self._copies)}-{_UNSAFE.sub('_', path.name)}"
            self._copies[path].write_text(files.read_text(path), encoding="utf-8")
        return str(self._copies[path] if is_text else path)

    def _number(self, value: str) -> float:
        """It may be a formula, such as `2 3 *`."""
        self.dss.Parser.CmdString(_join([("", value)]))
        self.dss.Parser.NextParam()
        return self.dss.Parser.DblValue()

    def _split(self, line: str, most: int | None = None) -> Parameters:
        """As the engine reads them: up to the first empty value, and with variables replaced."""
        parser, found = self.dss.Parser, Parameters()
        parser.CmdString(line.replace("@", _AT))
        while len(found) != most:
            name, value = (text.replace(_AT, "@") for text in (parser.NextParam(), parser.StrValue()))
            if not value:
                break
            if variable := re.match(r"@[^.^]+", value):
                self.dss.Text.Command(_join([("", "var"), ("", variable[0])]))
                value = self.dss.Text.Result().strip("{}") + value[variable.end() :]
                if value.startswith("@"):
                    raise ScriptError(f"the variable {variable[0]} has no value")
            found.append((name, value))
        return found


def _property_names(scratch: Any) -> dict[str, list[str]]:
    """The properties, in their order, of each class."""
    found = {}
    scratch.Text.Command("new circuit.scratch")
    for kind in map(str.lower, scratch.Basic.Classes()):
        try:
            scratch.Text.Command(f"new {kind}.scratch")
        except DSSException:  # it is incomplete, but it exists
            scratch.Basic.SetActiveClass(kind)
            scratch.ActiveClass.First()
        if scratch.Element.Name().lower() == f"{kind}.scratch":
            found[kind] = [name.lower() for name in scratch.Element.AllPropertyNames()]
    return found


def _complete(word: str, names: Sequence[str]) -> str:
    """OpenDSS takes an abbreviation for the first name that starts with it."""
    word = word.lower()
    return word if word in names else next((name for name in names if name.startswith(word)), "")


def _named(given: Parameters, names: list[str], passed_over: Container[str] = ()) -> Iterator[tuple[str, str]]:
    """Each value with its full name. One without a name belongs to the name after the last."""
    place = -1
    for word, value in given:
        name = _complete(word, names) if word else "".join(names[place + 1 : place + 2])
        if not name and word.lower() in passed_over:
            continue
        if not name:
            raise ScriptError(f'Unknown parameter "{word}" (value "{value}")')
        place = names.index(name)
        yield name, value


def _join(parameters: Parameters) -> str:
    def quoted(value: str) -> str:
        if re.fullmatch(r"[\w.+-]+", value):
            return value
        for opening, closing in ('""', "''", "[]", "{}", "()"):
            if closing not in value:
                return opening + value + closing
        raise ScriptError(f"{value} cannot be quoted")

    return " ".join(f"{name}={quoted(value)}" if name else quoted(value) for name, value in parameters)
