"""One function a job: read from the store, call the science, write to the store."""
