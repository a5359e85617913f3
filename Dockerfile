# The worker, and the Prefect server beside it. See docker-compose.yml.
FROM python:3.11.13-slim-bookworm

COPY . /tmp/source
RUN pip install --no-cache-dir --constraint /tmp/source/constraints.txt "/tmp/source[dask]" \
    && rm -r /tmp/source \
    && useradd --uid 1000 --create-home burstwatch \
    && install --directory --owner burstwatch /home/burstwatch/state /home/burstwatch/inbox

USER burstwatch
WORKDIR /home/burstwatch
ENV NUMBA_CACHE_DIR=/home/burstwatch/state/compiled OPENBLAS_NUM_THREADS=1 DO_NOT_TRACK=1
CMD ["burstwatch", "serve"]
