# Build from the root of the repository:  docker build -f deploy/Dockerfile -t trigg:0.1.0 .
FROM python:3.12-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/trigg \
    && /opt/trigg/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source[cluster]"

FROM python:3.12-slim-bookworm
COPY --from=build /opt/trigg /opt/trigg
COPY deploy/trigg.toml /etc/trigg/trigg.toml
# Compiled code is cached for one kind of processor. "generic" makes what is compiled here valid wherever the image runs.
ENV PATH=/opt/trigg/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache \
    NUMBA_CPU_NAME=generic
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin trigg \
    && install -d -o trigg -g trigg /var/lib/trigg /var/cache/trigg
USER 10001:10001
WORKDIR /var/lib/trigg
RUN python -m trigg.daemon.demo.precompile
VOLUME /var/lib/trigg
EXPOSE 9847
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:9847/healthz', timeout=4)"]
ENTRYPOINT ["trigg"]
CMD ["run", "/etc/trigg/trigg.toml"]
