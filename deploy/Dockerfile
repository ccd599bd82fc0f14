# From the repository's root: docker build -f deploy/Dockerfile -t moodwave:0.1.0 .
FROM python:3.11-bookworm AS build
WORKDIR /source
COPY README.md constraints.txt pyproject.toml ./
COPY gateway gateway
COPY moodwave moodwave
COPY services services
RUN python -m venv /opt/moodwave \
    && cp constraints.txt /opt/moodwave \
    && /opt/moodwave/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp moodwave \
    && install -d -o moodwave -g moodwave /data /backups
COPY --from=build /opt/moodwave /opt/moodwave
ENV PATH=/opt/moodwave/bin:$PATH \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    MALLOC_ARENA_MAX=2 \
    MALLOC_MMAP_THRESHOLD_=16777216 \
    MALLOC_TRIM_THRESHOLD_=16777216 \
    MOODWAVE_DATA_DIR=/data \
    MOODWAVE_HOST=0.0.0.0 \
    MOODWAVE_METRICS_PORT=9100
USER 10001:10001
WORKDIR /tmp
EXPOSE 8080 9100
HEALTHCHECK --interval=15s --start-period=2m \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9100/readyz')"]
ENTRYPOINT ["moodwave"]
CMD ["--help"]
