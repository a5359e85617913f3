# TimescaleDB for Burstwatch, on loopback. docs/commands.md says how to use it.
services:
  database:
    image: timescale/timescaledb:2.19.3-pg17
    restart: unless-stopped
    environment:
      POSTGRES_USER: burstwatch
      POSTGRES_DB: burstwatch
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
      TIMESCALEDB_TELEMETRY: "off"
    ports:
      - 127.0.0.1:5432:5432
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --username=burstwatch]
      interval: 10s
      timeout: 5s
      retries: 6

volumes:
  database:
