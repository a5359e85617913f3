"""The views, which `db upgrade` defines in order of file name, and the queries that an analyst starts from."""
