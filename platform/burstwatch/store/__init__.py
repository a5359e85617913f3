"""PostgreSQL, the single source of truth. No other package speaks SQL."""
