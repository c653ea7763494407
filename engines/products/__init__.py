"""What each contract pays and when. Knows no model or method."""
