"""`publish cdrs --follow`: sends what switches append to files, or drop into folders."""
