"""Files as people save them, read into tidy series and logs."""
