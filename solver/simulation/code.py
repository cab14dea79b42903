"""A user's own rule or statistic, in a form that can be sent to a worker and named in a store.

The code itself travels with each task, so a worker never looks for it by name, and cannot find
another version. A store keeps only the name and a checksum, so nothing in it can be run.
"""

import ast
import builtins
import hashlib
import io
import linecache
import pickle
import sys
import sysconfig
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import lru_cache
from importlib.util import decode_source
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Self

from pydantic import Field, PrivateAttr, model_validator

from ...core.errors import InputError
from ...core.settings import Settings
from ...core.text import printable

MAX_BYTES = 20_000_000
_PACKAGE = Path(__file__).parents[2]
_loading = threading.RLock()

_Files = tuple[tuple[str, str], ...]
"""The path and the text of the named file, and then of each that it imports from its own folder."""


class Code(Settings):
    """A function of your own."""

    function: str = Field(description="FILE.py:NAME, or a Python function's own name")
    checksum: str = Field(description="of the code, which tells when it has changed")
    _carried: _Files | bytes | None = PrivateAttr(default=None)

    @model_validator(mode="before")
    @classmethod
    def _no_file_here(cls, given: Any) -> Any:
        if isinstance(given, str):
            raise ValueError("only a sweep can name code, as FILE.py:NAME. Else give the function")
        return given

    @classmethod
    def from_file(cls, path: Path, name: str) -> Self:
        """Read the file, and run none of it."""
        texts: dict[str, str] = {}
        if name not in _defined(_gather(path, texts)):
            raise InputError(f"{path.name} defines no {name}. Name one of its functions.")
        by_name = [(Path(own).name, text) for own, text in texts.items()]
        code = cls(function=f"{path.name}:{name}", checksum=_checksum(repr(by_name).encode()))
        code._carried = tuple(texts.items())
        return code

    @classmethod
    def from_function(cls, function: Callable[..., Any]) -> Self:
        """Pickle it by value, with whatever it uses of the user's own modules."""
        import cloudpickle

        name, described = getattr(function, "__name__", type(function).__name__), io.BytesIO()
        try:
            (describer := _Describer(described)).dump(function)
            with ExitStack() as stack:
                for own in (
                    describer.modules - {"__main__"} - cloudpickle.list_registry_pickle_by_value()
                ):
                    cloudpickle.register_pickle_by_value(sys.modules[own])
                    stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[own])
                carried = cloudpickle.dumps(function)
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to a worker: {error}. Let it open files and connections "
                "itself, or put it in a file and name that."
            ) from None
        if len(carried) > MAX_BYTES:
            raise InputError(
                f"{name} carries over {MAX_BYTES:,} bytes. Let it read its data itself."
            )
        code = cls(function=name, checksum=_checksum(described.getvalue()))
        code._carried = carried
        return code

    @property
    def label(self) -> str:
        return self.function.rpartition(":")[2]

    def load(self) -> Callable[..., Any]:
        """Run the code that defines the function. Only a run and its workers do."""
        if self._carried is None:
            raise InputError(
                f"{self.function} is only named here, since a store keeps no code. Run the sweep "
                "from the file or the script that has it."
            )
        with _loading:
            function = called(_loaded, self.function, self._carried, self.label)
        if not callable(function):
            raise InputError(f"{self.function} is not a function. Name one.")
        return function


def called(function: Callable[..., Any], label: str, *arguments: Any) -> Any:
    """Call a user's code. Any failure becomes one message, with the last line that is theirs."""
    try:
        return function(*arguments)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if _is_users(frame.filename)] or frames
        place, text = f"{Path(own[-1].filename).name}:{own[-1].lineno}", own[-1].line
        raise InputError(
            printable(f"{place}: {label} raised {type(error).__name__}: {error}")
            + printable(f", in the line: {text}") * bool(text)
        ) from error


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@lru_cache
def _is_users(file: str) -> bool:
    """Whether a file is of neither Python, an installed library nor this package."""
    libraries = (sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    ours = [_PACKAGE / folder for folder in ("core", "markets", "solver")]
    path = Path(file)
    is_installed = {"site-packages", "dist-packages"}.intersection(path.parts)
    return not (is_installed or any(path.is_relative_to(str(own)) for own in (*libraries, *ours)))


def _gather(path: Path, texts: dict[str, str]) -> ast.Module:
    """Add a file's text, and that of each file beside it that it imports."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path.name} has over {MAX_BYTES:,} bytes. Move its data out.")
        texts[str(path)] = decode_source(path.read_bytes())
        tree = ast.parse(texts[str(path)], path.name)
    except SyntaxError as error:
        raise InputError(f"{path.name}:{error.lineno or 1}: {error.msg}. Mend that line.") from None
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path.name} cannot be read: {error}. Save it as UTF-8.") from None
    for line, name in _imported(tree):
        if (other := path.with_name(f"{name}.py")).is_file():
            if str(other) not in texts:
                _gather(other, texts)
        elif (path.parent / name / "__init__.py").is_file() and name != "decumulate":
            raise InputError(
                f"{path.name}:{line} imports the folder {name}, which is not sent to workers. Put "
                f"what it needs in files beside {path.name}, or install it and move the folder."
            )
    return tree


def _imported(tree: ast.Module) -> Iterator[tuple[int, str]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, own.name.partition(".")[0]) for own in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.lineno, node.module.partition(".")[0]


def _defined(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.alias):
            yield getattr(node, "asname", None) or node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id


@lru_cache(maxsize=256)
def _loaded(carried: _Files | bytes, name: str) -> Any:
    if isinstance(carried, bytes):
        return pickle.loads(carried)
    return getattr(_imported_from(carried), name)


@lru_cache(maxsize=32)
def _imported_from(files: _Files) -> ModuleType:
    """The first file as a module. The others are seen by it alone, and hide any of their names."""
    by_name, prefix = (
        {Path(path).stem: (path, text) for path, text in files},
        _checksum(repr(files).encode()),
    )
    modules: dict[str, ModuleType] = {}

    def imported(name: str, *rest: Any, **more: Any) -> ModuleType:
        if name not in by_name:
            return builtins.__import__(name, *rest, **more)
        if name not in modules:
            path, text = by_name[name]
            # Dataclasses look their module up by name, and tracebacks their lines by path.
            module = modules[name] = sys.modules[f"{name}_{prefix}"] = ModuleType(
                f"{name}_{prefix}"
            )
            linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path
            vars(module).update(
                __file__=path, __builtins__=vars(builtins) | {"__import__": imported}
            )
            exec(compile(text, path, "exec"), vars(module))
        return modules[name]

    return imported(next(iter(by_name)))


class _Describer(pickle.Pickler):
    """Writes what a function does, without the file names and line numbers that a pickle holds.

    So a notebook's function keeps its checksum from one run of the notebook to the next.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=5)
        self.modules: set[str] = set()
        """The user's own modules that it draws on."""

    def persistent_id(self, thing: Any) -> Any:
        # The order of a set differs from process to process.
        return repr(sorted(map(repr, thing))) if isinstance(thing, set | frozenset) else None

    def reducer_override(self, thing: Any) -> Any:
        parts: Any
        if isinstance(thing, CodeType):
            parts = thing.co_code, thing.co_consts, thing.co_names
        elif isinstance(thing, ModuleType):
            parts = _public(vars(thing)) if self._is_own(thing.__name__) else thing.__name__
        elif isinstance(thing, FunctionType) and _is_users(thing.__code__.co_filename):
            self._is_own(thing.__module__)
            used = [name for name in _names_in(thing.__code__) if name in thing.__globals__]
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            seen = cells, [thing.__globals__[name] for name in used]
            parts = thing.__code__, thing.__defaults__, thing.__kwdefaults__, seen
        elif isinstance(thing, type) and self._is_own(thing.__module__):
            methods = {
                name: own for name, own in vars(thing).items() if isinstance(own, FunctionType)
            }
            parts = thing.__bases__, methods, _public(vars(thing))
        elif isinstance(thing, property | staticmethod | classmethod):
            parts = thing.fget if isinstance(thing, property) else thing.__func__
        elif isinstance(thing, FunctionType) and "<" in thing.__qualname__:
            parts = thing.__qualname__, [cell.cell_contents for cell in thing.__closure__ or ()]
        else:
            return NotImplemented
        # As a state, the parts may refer back to the thing itself, as a recursive function's do.
        return object, (), (parts,)

    def _is_own(self, module: str) -> bool:
        file = getattr(sys.modules.get(module), "__file__", None)
        is_own = module == "__main__" or bool(file and file.endswith(".py") and _is_users(file))
        if is_own := is_own and module.partition(".")[0] != "decumulate":
            self.modules.add(module)
        return is_own


def _public(names: Mapping[str, Any]) -> dict[str, Any]:
    return {name: own for name, own in names.items() if not name.startswith("_")}


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names_in(inner) if isinstance(inner, CodeType) else ()
