# Build from the repository's root: docker build -f deploy/Dockerfile -t gnd-worker:0.2.0 .
FROM python:3.11.13-slim-bookworm AS base
# numba keys its cache by processor. Kernels for the generic one load on any machine.
ENV PATH=/opt/gnd/venv/bin:$PATH \
    NUMBA_CPU_NAME=generic

FROM base AS build
COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY worker /source/worker
RUN python -m venv /opt/gnd/venv \
    && pip install --no-cache-dir --constraint /source/constraints.txt "/source[fast,registry]"
COPY deploy/compile_kernels.py deploy/entrypoint.sh /opt/gnd/
RUN NUMBA_CACHE_DIR=/opt/gnd/kernels python /opt/gnd/compile_kernels.py && chmod -R a+rX /opt/gnd

FROM base
RUN useradd --uid 10001 --user-group --no-create-home gnd && install -d -o gnd -g gnd /var/lib/gnd
COPY --from=build /opt/gnd /opt/gnd
ENV NUMBA_CACHE_DIR=/tmp/kernels \
    GND_STATE_DIR=/var/lib/gnd/state \
    GND_LISTEN=[::]:9464
USER 10001:10001
WORKDIR /var/lib/gnd
VOLUME /var/lib/gnd
EXPOSE 9464
ENTRYPOINT ["sh", "/opt/gnd/entrypoint.sh"]
CMD ["run"]
