Option Explicit

' LibreOffice's end of the link: see link.py. A message is a list of tables of cells.

Dim VOLSHEET_SIZES()
Dim VOLSHEET_SENT As Long

Sub VOLSHEET_PUT(stream, cell)
    If IsEmpty(cell) Or IsNull(cell) Then
        stream.writeByte(0)
    ElseIf VarType(cell) = V_STRING Then
        stream.writeByte(2)
        stream.writeUTF(cell)
    Else
        stream.writeByte(1)
        stream.writeDouble(cell)
    End If
End Sub

Sub VOLSHEET_PUT_TABLE(stream, cells)
    Dim row As Long, column As Long
    If Not IsArray(cells) Then
        stream.writeLong(1)
        stream.writeLong(1)
        VOLSHEET_PUT stream, cells
        Exit Sub
    End If
    stream.writeLong(UBound(cells, 1))
    stream.writeLong(UBound(cells, 2))
    For row = 1 To UBound(cells, 1)
        For column = 1 To UBound(cells, 2)
            VOLSHEET_PUT stream, cells(row, column)
        Next
    Next
End Sub

Function VOLSHEET_GET_TABLE(stream)
    Dim height As Long, breadth As Long, row As Long, column As Long
    height = stream.readLong()
    breadth = stream.readLong()
    Dim cells(1 To height, 1 To breadth)
    For row = 1 To height
        For column = 1 To breadth
            If stream.readByte() = 2 Then
                cells(row, column) = stream.readUTF()
            Else
                cells(row, column) = stream.readDouble()
            End If
        Next
    Next
    VOLSHEET_GET_TABLE = cells
End Function

Function VOLSHEET_PATH(leaf As String) As String
    VOLSHEET_PATH = Environ("VOLSHEET_LINK") & "/" & leaf
End Function

' Reading a cell can make Calc call a formula, so the values have a draft of their own.
Function VOLSHEET_BEGIN(subject As String)
    Dim stream, files
    files = CreateUnoService("com.sun.star.ucb.SimpleFileAccess")
    stream = CreateUnoService("com.sun.star.io.DataOutputStream")
    stream.setOutputStream(files.openFileWrite(VOLSHEET_PATH("draft-" & subject)))
    VOLSHEET_PUT_TABLE stream, subject
    VOLSHEET_BEGIN = stream
End Function

' Sends the message and returns the answer. If our process has gone, LibreOffice ends too.
Function VOLSHEET_FINISH(subject As String, message)
    Dim stream, files, request As String, answer As String, waits As Long
    files = CreateUnoService("com.sun.star.ucb.SimpleFileAccess")
    message.closeOutput()
    VOLSHEET_SENT = VOLSHEET_SENT + 1
    answer = VOLSHEET_PATH("answer-" & VOLSHEET_SENT)
    request = VOLSHEET_PATH("request-" & VOLSHEET_SENT)
    ' Name looks at the file after it has moved it, so only this side may delete the request.
    Name VOLSHEET_PATH("draft-" & subject) As request
    Do Until FileExists(answer)
        Wait 2
        waits = waits + 1
        If waits Mod 500 = 0 And Not FileExists(Environ("VOLSHEET_PARENT")) Then
            StarDesktop.terminate()
            Stop
        End If
    Loop
    stream = CreateUnoService("com.sun.star.io.DataInputStream")
    stream.setInputStream(files.openFileRead(answer))
    VOLSHEET_FINISH = VOLSHEET_GET_TABLE(stream)
    stream.closeInput()
    files.kill(answer)
    files.kill(request)
End Function

Sub VOLSHEET_FAIL(cause As String)
    Dim message
    message = VOLSHEET_BEGIN("failed")
    VOLSHEET_PUT_TABLE message, cause
    VOLSHEET_FINISH "failed", message
End Sub

' Calc never resizes an array formula, so each one that can spill reports its size through this.
Function VOLSHEET_SIZE(index, result)
    If IsArray(result) Then
        VOLSHEET_SIZES(index) = Array(UBound(result, 1), UBound(result, 2))
    End If
    VOLSHEET_SIZE = 1
End Function

Function VOLSHEET_PROPERTY(key As String, value)
    Dim entry As New com.sun.star.beans.PropertyValue
    entry.Name = key
    entry.Value = value
    VOLSHEET_PROPERTY = entry
End Function

' Sends the area's cells as Calc shows them: an error by its number, a boolean by its text.
Sub VOLSHEET_PUT_AREA(stream, area)
    Dim rows, cells, cell, shown, row As Long, column As Long
    rows = area.getDataArray()
    stream.writeLong(UBound(rows) + 1)
    stream.writeLong(UBound(rows(0)) + 1)
    For row = 0 To UBound(rows)
        cells = rows(row)
        For column = 0 To UBound(cells)
            cell = cells(column)
            If IsEmpty(cell) Or IsNull(cell) Then
                stream.writeByte(3)
                stream.writeDouble(area.getCellByPosition(column, row).getError())
            ElseIf VarType(cell) = V_STRING Then
                VOLSHEET_PUT stream, cell
            Else
                shown = ""
                If cell = 0 Or cell = 1 Then shown = area.getCellByPosition(column, row).getString()
                stream.writeByte(IIf(shown = "TRUE" Or shown = "FALSE", 4, 1))
                stream.writeDouble(cell)
            End If
        Next
    Next
End Sub

' `areas` has a row for each formula: its sheet, left, top, right and bottom, all from 0.
Sub VOLSHEET_CALCULATE(areas)
    Dim book, message, sheet, size, index As Long
    ReDim VOLSHEET_SIZES(1 To UBound(areas, 1))
    book = StarDesktop.loadComponentFromURL(VOLSHEET_PATH("book.xlsx"), "_blank", 0, Array( _
        VOLSHEET_PROPERTY("Hidden", True), _
        VOLSHEET_PROPERTY("UpdateDocMode", com.sun.star.document.UpdateDocMode.NO_UPDATE), _
        VOLSHEET_PROPERTY("MacroExecutionMode", _
            com.sun.star.document.MacroExecMode.NEVER_EXECUTE)))
    book.calculateAll()
    message = VOLSHEET_BEGIN("values")
    For index = 1 To UBound(areas, 1)
        size = VOLSHEET_SIZES(index)
        If IsEmpty(size) Then size = Array(1, 1)
        VOLSHEET_PUT_TABLE message, size(0)
        VOLSHEET_PUT_TABLE message, size(1)
        sheet = book.Sheets.getByIndex(areas(index, 1))
        VOLSHEET_PUT_AREA message, sheet.getCellRangeByPosition( _
            areas(index, 2), areas(index, 3), areas(index, 4), areas(index, 5))
    Next
    book.close(True)
    areas = VOLSHEET_FINISH("values", message)
End Sub

' Says which functions Calc has, then calculates until it is answered with a single cell.
Sub VOLSHEET_SERVE()
    Dim known, message, areas, entry, index As Long
    On Error GoTo failed
    known = CreateUnoService("com.sun.star.sheet.FunctionDescriptions")
    message = VOLSHEET_BEGIN("ready")
    For index = 0 To known.getCount() - 1
        For Each entry In known.getByIndex(index)
            If entry.Name = "Name" Then VOLSHEET_PUT_TABLE message, entry.Value
        Next
    Next
    areas = VOLSHEET_FINISH("ready", message)
    Do While UBound(areas, 2) > 1
        VOLSHEET_CALCULATE areas
    Loop
    StarDesktop.terminate()
    Exit Sub
failed:
    VOLSHEET_FAIL Error$
End Sub
