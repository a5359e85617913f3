"""The desk: web pages over the same jobs and views as the commands."""
