' Binds a workbook's formulas to this copy of the add-in. Excel saves them with the path of the
' copy that it used, and a file that Excel did not write has no link at all.
Option Explicit

Public Sub Relink(ByVal book As Object)
    Dim links As Variant, link As Variant, linkedHere As Boolean, wasSaved As Boolean
    If book.IsAddin Then Exit Sub
    wasSaved = book.Saved
    links = book.LinkSources(xlExcelLinks)
    If IsArray(links) Then
        For Each link In links
            If StrComp(link, ThisWorkbook.FullName, vbTextCompare) = 0 Then
                linkedHere = True
            ElseIf IsCopyOfAddin(link) Then
                book.ChangeLink link, ThisWorkbook.FullName, xlLinkTypeExcelLinks
            End If
        Next link
    End If
    If Not linkedHere Then EnterFormulasAgain book
    book.Saved = wasSaved
End Sub

Private Function IsCopyOfAddin(ByVal link As String) As Boolean
    Dim fileName As String
    fileName = LCase$$(Mid$$(link, InStrRev(Replace(link, "/", "\"), "\") + 1))
    IsCopyOfAddin = fileName = "${addin_file}" Or fileName = LCase$$(ThisWorkbook.Name)
End Function

Private Sub EnterFormulasAgain(ByVal book As Object)
    Dim sheet As Object, cell As Object, found As New Collection, mode As Long
    For Each sheet In book.Worksheets
        If Not sheet.ProtectContents Then CollectCalls sheet, found
    Next sheet
    If found.Count = 0 Then Exit Sub
    mode = Application.Calculation
    Application.Calculation = xlCalculationManual
    On Error Resume Next ' a cell that refuses stays as it was, and Recalibrate reports it
    For Each cell In found
        EnterAgain cell
    Next cell
    Application.Calculation = mode
End Sub

' Excel calculates a formula as it is entered, so an array in braces is entered from one cell only.
Private Sub EnterAgain(ByVal cell As Object)
    If Not cell.HasArray Then
        cell.Formula2 = Replace(cell.Formula2, "_xludf.", "")
    ElseIf cell.Address = cell.CurrentArray.Cells(1, 1).Address Then
        cell.CurrentArray.FormulaArray = Replace(cell.FormulaArray, "_xludf.", "")
    End If
End Sub

Private Sub CollectCalls(ByVal sheet As Object, ByVal found As Collection)
    Dim withFormulas As Object, area As Object, texts As Variant, i As Long, j As Long
    On Error Resume Next ' Excel raises an error where there are none
    Set withFormulas = sheet.UsedRange.SpecialCells(xlCellTypeFormulas)
    On Error GoTo 0
    If withFormulas Is Nothing Then Exit Sub
    For Each area In withFormulas.Areas
        texts = area.Formula2
        If IsArray(texts) Then
            For i = 1 To UBound(texts, 1)
                For j = 1 To UBound(texts, 2)
                    If CallsAddin(texts(i, j)) Then found.Add area.Cells(i, j)
                Next j
            Next i
        ElseIf CallsAddin(texts) Then
            found.Add area
        End If
    Next area
End Sub

Private Function CallsAddin(ByVal formulaText As String) As Boolean
    Dim formulaName As Variant
    If InStr(formulaText, "_") = 0 Then Exit Function ' every name has one: most cells stop here
    For Each formulaName In Split(${formula_names})
        If InStr(1, formulaText, formulaName & "(", vbTextCompare) > 0 Then
            CallsAddin = True
            Exit Function
        End If
    Next formulaName
End Function
