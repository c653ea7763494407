"""Recalculation of workbooks without Excel."""
