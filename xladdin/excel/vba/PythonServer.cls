' The one way into Python. It is a class because a cell can call any public function of a
' standard module. It reads no settings: the command is fixed when the add-in is built, so every
' workbook shares one server and none has a say in it.
Option Explicit

#If Win64 Then
    Private Const DllName As String = "xlwings64-${xlwings_version}.dll"
    Private Declare PtrSafe Function XLPyDLLActivateAuto Lib "xlwings64-${xlwings_version}.dll" (ByRef server As Variant, ByVal commandLine As String, ByVal mode As Long) As Long
#Else
    Private Const DllName As String = "xlwings32-${xlwings_version}.dll"
    Private Declare PtrSafe Function XLPyDLLActivateAuto Lib "xlwings32-${xlwings_version}.dll" (ByRef server As Variant, ByVal commandLine As String, ByVal mode As Long) As Long
#End If
Private Declare PtrSafe Function LoadLibraryW Lib "kernel32" (ByVal fileName As LongPtr) As LongPtr

Private Const StartIfNeeded As Long = 1
Private Const SecondsBeforeRetry As Long = 5
Private Const LongestText As Long = 255

Private dllLoaded As Boolean
Private startFailure As String
Private startFailedAt As Date

' A formula's result, or #VALUE! and a message.
Public Function Evaluated(ByVal formulaName As String, ByVal given As Variant) As Variant
    Dim i As Long, passed() As Variant
    If InFunctionWizard() Then
        Evaluated = CVErr(xlErrNA)
        Exit Function
    End If
    On Error GoTo failed
    ReDim passed(0 To UBound(given))
    For i = 0 To UBound(given)
        passed(i) = ValuesOf(given(i))
    Next i
    Evaluated = WithRealErrors(Answer(formulaName, passed))
    Exit Function
failed:
    Evaluated = Array(CVErr(xlErrValue), Left$$(Err.Description, LongestText))
End Function

Public Function Answer(ByVal functionName As String, ByVal passed As Variant) As Variant
    ' No workbook is passed: xlwings would look in it for code. The brackets pass by value.
    Answer = XLPy().CallUDF("${functions_module}", (functionName), (passed))
End Function

Private Function XLPy() As Object
    Dim server As Variant
    ' Without a pause, each of 500 cells would start a broken Python again.
    If startFailure <> "" Then
        If DateDiff("s", startFailedAt, Now) < SecondsBeforeRetry Then Err.Raise 1000, , startFailure
    End If
    If Not dllLoaded Then dllLoaded = LoadDll()
    If Not dllLoaded Then Err.Raise 1000, , "volsheet cannot find " & DllName & ". Run: volsheet doctor"
    If XLPyDLLActivateAuto(server, ServerCommand(), StartIfNeeded) <> 0 Then
        startFailure = "volsheet cannot start Python. Run: volsheet doctor. " & server
        startFailedAt = Now
        Err.Raise 1000, , startFailure
    End If
    startFailure = ""
    Set XLPy = server
End Function

Private Function ServerCommand() As String
    ServerCommand = ${server_command}
End Function

' By its full path, so that Windows never looks for it in a workbook's folder.
Private Function LoadDll() As Boolean
    Dim folder As Variant, fullPath As String
    For Each folder In Array(${dll_folders})
        fullPath = folder & "\" & DllName
        If LoadLibraryW(StrPtr(fullPath)) <> 0 Then
            LoadDll = True
            Exit Function
        End If
    Next folder
End Function

' The wizard calls a formula at each keystroke, and disables the toolbars while it is open.
Private Function InFunctionWizard() As Boolean
    On Error Resume Next
    InFunctionWizard = Not Application.CommandBars("Standard").Controls(1).Enabled
End Function

Private Function ValuesOf(Optional ByVal given As Variant) As Variant
    Dim used As Range, rowCount As Long, columnCount As Long
    If IsMissing(given) Then Exit Function
    If Not IsObject(given) Then
        ValuesOf = given
        Exit Function
    End If
    If given.Areas.Count > 1 Then Err.Raise 1000, , "An argument has several areas. Give one rectangle."
    ' Its serials would be read as dates four years earlier.
    If given.Worksheet.Parent.Date1904 Then Err.Raise 1000, , "This workbook counts its dates from 1904. Turn that off under File > Options > Advanced, and check the dates."
    ' Whole columns and rows stop where the sheet's contents do.
    rowCount = given.Rows.Count
    columnCount = given.Columns.Count
    If rowCount = given.Worksheet.Rows.Count Then
        Set used = given.Worksheet.UsedRange
        rowCount = used.Row + used.Rows.Count - 1
    End If
    If columnCount = given.Worksheet.Columns.Count Then
        Set used = given.Worksheet.UsedRange
        columnCount = used.Column + used.Columns.Count - 1
    End If
    ValuesOf = given.Resize(rowCount, columnCount).Value2
End Function

' Python can only spell an error. SUM and IFERROR need the real thing.
Private Function WithRealErrors(ByVal result As Variant) As Variant
    Dim i As Long, j As Long
    If Not IsArray(result) Then
        result = RealError(result)
    ElseIf HasTwoDimensions(result) Then
        For j = LBound(result, 2) To UBound(result, 2)
            For i = LBound(result, 1) To UBound(result, 1)
                If VarType(result(i, j)) = vbString Then result(i, j) = RealError(result(i, j))
            Next i
        Next j
    Else
        For i = LBound(result) To UBound(result)
            result(i) = RealError(result(i))
        Next i
    End If
    WithRealErrors = result
End Function

Private Function RealError(ByVal item As Variant) As Variant
    RealError = item
    If VarType(item) <> vbString Then Exit Function
    Select Case item
        Case "#VALUE!": RealError = CVErr(xlErrValue)
        Case "#NUM!": RealError = CVErr(xlErrNum)
        Case "#N/A": RealError = CVErr(xlErrNA)
    End Select
End Function

Private Function HasTwoDimensions(ByRef items As Variant) As Boolean
    On Error Resume Next
    HasTwoDimensions = UBound(items, 2) >= LBound(items, 2)
End Function
