"""Policy files: naming them, loading them, and exporting them to C. None of it needs torch."""
