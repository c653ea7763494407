' The ribbon's buttons. What they say is worked out in Python.
Option Explicit
Option Private Module

Private Python As New PythonServer
Private links As New Relinker

Public Sub OnRecalibrate(control As IRibbonControl)
    Dim seconds As Double
    On Error GoTo failed
    If ActiveWorkbook Is Nothing Then Err.Raise 1000, , "Open a workbook first."
    seconds = Recalibrate(ActiveWorkbook)
    Report Python.Answer("recalibration_report", Array(Contents(ActiveWorkbook), seconds))
    Exit Sub
failed:
    Report Array(False, Err.Description)
End Sub

' Validates the active workbook if it has checks, and otherwise the one that volsheet ships.
Public Sub OnValidate(control As IRibbonControl)
    Dim book As Object
    On Error GoTo failed
    Set book = ActiveWorkbook
    If Not book Is Nothing Then
        If Not Python.Answer("has_checks", Array(Contents(book))) Then Set book = Nothing
    End If
    If book Is Nothing Then Set book = NewFrom("${validation_file}")
    Recalibrate book
    Report Python.Answer("validation_report", Array(Contents(book), book.Name))
    Exit Sub
failed:
    Report Array(False, Err.Description)
End Sub

Public Sub OnTemplate(control As IRibbonControl)
    On Error GoTo failed
    NewFrom control.Tag
    Exit Sub
failed:
    Report Array(False, Err.Description)
End Sub

Public Sub OnHelp(control As IRibbonControl)
    On Error GoTo failed
    ThisWorkbook.FollowHyperlink Python.Answer("help_page", Array())
    Exit Sub
failed:
    Report Array(False, Err.Description)
End Sub

' An unsaved copy, so that the template itself is never changed.
Private Function NewFrom(ByVal fileName As String) As Object
    Dim book As Object
    Set book = Workbooks.Add(Python.Answer("template_path", Array(fileName)))
    links.Relink book
    Set NewFrom = book
End Function

' Drops the cache and recalculates every cell of one workbook. Returns the seconds taken.
Private Function Recalibrate(ByVal book As Object) As Double
    Dim sheet As Object, mode As Long, started As Double, seconds As Double
    links.Relink book
    Python.Answer "drop_cache", Array()
    started = Timer
    mode = Application.Calculation
    Application.Calculation = xlCalculationManual
    For Each sheet In book.Worksheets
        sheet.EnableCalculation = False
        sheet.EnableCalculation = True ' marks all its formulas as stale
    Next sheet
    Application.Calculation = mode
    Application.Calculate
    seconds = Timer - started
    If seconds < 0 Then seconds = seconds + 86400 ' Timer starts again at midnight
    Recalibrate = seconds
End Function

' For each sheet: its name, where its used range begins, and that range's values and formulas.
Private Function Contents(ByVal book As Object) As Variant
    Dim parts() As Variant, used As Object, i As Long
    ReDim parts(0 To book.Worksheets.Count - 1)
    For i = 1 To book.Worksheets.Count
        Set used = book.Worksheets(i).UsedRange
        parts(i - 1) = Array(book.Worksheets(i).Name, used.Row, used.Column, used.Value2, used.Formula2)
    Next i
    Contents = parts
End Function

' An outcome is whether all is well, then what to say.
Private Sub Report(ByVal outcome As Variant)
    MsgBox outcome(1), IIf(outcome(0), vbInformation, vbExclamation), "volsheet"
End Sub
