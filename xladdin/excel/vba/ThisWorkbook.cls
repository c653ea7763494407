Option Explicit

Private WithEvents Host As Application
Private links As New Relinker
Private described As Boolean

Private Sub Workbook_Open()
    Dim book As Workbook
    Set Host = Application
    For Each book In Application.Workbooks
        Host_WorkbookOpen book
    Next book
    DescribeOnce
End Sub

Private Sub Host_WorkbookOpen(ByVal Wb As Workbook)
    On Error Resume Next ' nothing here may stop a workbook from opening
    links.Relink Wb
End Sub

Private Sub Host_WorkbookActivate(ByVal Wb As Workbook)
    DescribeOnce
End Sub

' Excel refuses the wizard's help until a workbook is on the screen, so this waits for one.
Private Sub DescribeOnce()
    If described Then Exit Sub
    On Error GoTo notYet
    DescribeFormulas
    described = True
notYet:
    ThisWorkbook.Saved = True
End Sub

Private Sub Describe(ByVal formulaName As String, ByVal summary As String, ByVal helps As Variant)
    Application.MacroOptions Macro:="'" & ThisWorkbook.Name & "'!" & formulaName, _
        Description:=summary, Category:="volsheet", ArgumentDescriptions:=helps
End Sub

Private Sub DescribeFormulas()
${descriptions}
End Sub
