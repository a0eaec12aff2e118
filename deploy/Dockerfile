# Build from the repository's root: docker build -f deploy/Dockerfile -t gridclear .
FROM python:3.11-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/gridclear \
    && /opt/gridclear/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11-slim-bookworm
COPY --from=build /opt/gridclear /opt/gridclear
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin gridclear \
    && install -d -m 700 -o gridclear -g gridclear /srv/market /var/lib/gridclear /var/cache/gridclear
ENV PATH=/opt/gridclear/bin:$PATH NUMBA_CACHE_DIR=/var/cache/gridclear
USER 10001:10001
# A first start compiles the solver.
HEALTHCHECK --start-period=3m CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/health', timeout=10)"]
ENTRYPOINT ["gridclear"]
CMD ["serve", "/srv/market", "--state", "/var/lib/gridclear/state", "--listen", "0.0.0.0", "--port", "8883", "--monitor-port", "9464"]
