"""The built add-in's own VBA, run by pyOpenVBA's interpreter against its model of Excel.

It lacks WithEvents, so tests call the handlers, and Declare: in place of xlwings' DLL stands a link
that marshals values as COM does and calls xlwings' real server object.
"""

import re

from pyopenvba import ExcelFile, VBAModuleKind
from pyopenvba.apps.excel import Application, ExcelApplication, Workbook, Worksheet
from pyopenvba.interpreter import (
    EMPTY,
    MISSING,
    VBAArray,
    VBAErrorValue,
    VBAInt,
    VBAObject,
    VBARuntimeError,
    member,
    method,
)
from pyopenvba.interpreter._objects import MemberSpec

ADDIN_PATH = r"C:\Users\me\XLSTART\volsheet.xlam"
_DLL = """
Private Function LoadLibraryW(ByVal fileName As String) As Long
    LoadLibraryW = Application.Dll.LoadLibrary(fileName)
End Function
Private Function StrPtr(ByVal text As String) As String
    StrPtr = text
End Function
Private Function XLPyDLLActivateAuto(server As Variant, ByVal commandLine As String, mode As Long)
    XLPyDLLActivateAuto = Application.Dll.Activate(commandLine)
    If XLPyDLLActivateAuto = 0 Then Set server = Application.Dll Else server = "Python exited."
End Function
"""


def com_error(number):
    return -2146828288 + number


def plain(value, error=lambda number: VBAErrorValue(number)):
    """A VBA value as nested tuples."""
    if isinstance(value, VBAArray):
        spans = [range(low, high + 1) for low, high in value.bounds]
        if len(spans) == 1:
            return tuple(plain(value.get([i]), error) for i in spans[0])
        return tuple(tuple(plain(value.get([i, j]), error) for j in spans[1]) for i in spans[0])
    if isinstance(value, VBAErrorValue):
        return error(value.number)
    assert not isinstance(value, VBAObject), "only values may cross to Python"
    return None if value is EMPTY else int(value) if isinstance(value, VBAInt) else value


def variant(value):
    """What COM makes of a Python value: a list of equal lists is an array of two dimensions."""
    if not isinstance(value, list):
        assert type(value) in (float, str, bool), value
        return value
    if value and isinstance(value[0], list):
        by_column = [variant(cell) for column in zip(*value, strict=True) for cell in column]
        return VBAArray([(0, len(value) - 1), (0, len(value[0]) - 1)], items=by_column)
    return VBAArray([(0, len(value) - 1)], items=[variant(item) for item in value])


class Dll(VBAObject):
    def __init__(self, server):
        self.server, self.starts, self.loads, self.calls = server, [], [], []
        self.python_starts = self.is_found = True

    @method
    def LoadLibrary(self, path):
        self.loads.append(path)
        return VBAInt(int(self.is_found and "Scripts" not in path), "Long")

    @method
    def Activate(self, command):
        self.starts.append(command)
        return VBAInt(0 if self.python_starts else -2147467259, "Long")

    @method
    def CallUDF(self, module, name, arguments):
        self.calls.append(name)
        try:
            return variant(self.server.CallUDF(module, name, plain(arguments, com_error)))
        except ValueError as error:
            raise VBARuntimeError(1004, str(error)) from error


class Control(VBAObject):
    """A toolbar, its first button, or a ribbon control."""

    vba_type_name = "IRibbonControl"

    def __init__(self, tag=""):
        self.enabled, self.tag = True, tag

    @member
    def Controls(self, index):
        return self

    @member
    def Enabled(self):
        return self.enabled

    @member
    def Tag(self):
        return self.tag


class FakeExcel(ExcelApplication):
    """Records in `log` what the VBA asks of the parts of Excel that the model lacks."""

    def __init__(self, addin, server, monkeypatch):
        super().__init__()
        self.dll, self.toolbar, self.links, self.log = Dll(server), Control(), [], []
        self._patch = monkeypatch
        self.addin = self.add_workbook()
        self._add_members()
        with ExcelFile(addin) as file:
            for module in reversed(file.vba_project().modules):  # ThisWorkbook uses the others
                self._load(module)
        self.application.workbooks_.books.remove(self.addin)  # Excel does not list add-ins
        self.book = self.add_workbook()

    def _load(self, module):
        source, declared = re.subn(
            r"(?m)^.* Declare .*\n", "", module.source.replace("WithEvents ", "")
        )
        kind = "standard" if module.kind is VBAModuleKind.standard else "class"
        kind = "document" if module.name == "ThisWorkbook" else kind
        self.add_module(source + (_DLL if declared else ""), name=module.name, kind=kind)

    def provide(self, owner, name, getter=None, parameters=(), put=None):
        spec = MemberSpec(name, "method", getter, put, parameters=parameters)
        self._patch.setitem(owner._vba_members, name.lower(), spec)

    def record(self, owner, name, *parameters):
        def getter(_, *arguments):
            self.log.append((name, *(plain(a) for a in arguments if a is not MISSING)))
            return EMPTY

        self.provide(owner, name, getter, parameters)

    def _add_members(self):
        self.provide(Application, "Dll", lambda _: self.dll)
        self.provide(Application, "ThisWorkbook", lambda _: self.addin)
        self.provide(Application, "CommandBars", lambda _, name: self.toolbar, ("Index",))
        parameters = ("Macro", "Description", "Category", "ArgumentDescriptions")
        self.record(Application, "MacroOptions", *parameters)
        self.provide(Workbook, "Date1904", lambda _: False)
        self.provide(Workbook, "IsAddin", lambda book: book is self.addin)
        self.provide(Workbook, "FullName", lambda book: ADDIN_PATH if book is self.addin else "")
        self.provide(Workbook, "Name", lambda book: "volsheet.xlam" if book is self.addin else "B")
        self.provide(
            Workbook, "LinkSources", lambda *_: variant(self.links) if self.links else EMPTY, ("T",)
        )
        self.record(Workbook, "ChangeLink", "Name", "NewName", "Type")
        self.record(Workbook, "FollowHyperlink", "Address")
        self.provide(
            Worksheet, "EnableCalculation", put=lambda _, on: self.log.append(("Enable", on))
        )

    def cells(self, address, rows=None):
        target = self.sheet(1).sheet.vba_get("Range", [address])
        if rows is not None:
            target = target.vba_get("Resize", [len(rows), len(rows[0])])
            for i, row in enumerate(rows, 1):
                for j, value in enumerate(row, 1):
                    if value is not None:
                        target.vba_get("Cells", [i, j]).vba_set("Value2", value)
        return target

    def call(self, name, *arguments):
        return plain(self.interpreter.run(name, list(arguments)))

    def press(self, callback, tag=""):
        """Returns the message shown, if any."""
        shown = len(self.dialogs)
        self.interpreter.run(callback, [Control(tag)])
        return self.dialogs[-1][1] if len(self.dialogs) > shown else None
