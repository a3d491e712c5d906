# From the top of the checkout: docker build -f deploy/Dockerfile -t stormdepth .
FROM python:3.12.11-slim-bookworm AS build
COPY pyproject.toml README.md /source/
COPY core /source/core
COPY connectors /source/connectors
COPY monitor /source/monitor
RUN python -m venv /opt/stormdepth && /opt/stormdepth/bin/pip install --no-cache-dir '/source[notify]'

FROM python:3.12.11-slim-bookworm
COPY --from=build /opt/stormdepth /opt/stormdepth
COPY monitor/data/demo-storms.csv.gz /usr/share/stormdepth/
RUN useradd --uid 10001 --no-create-home stormdepth \
    && install -d -o stormdepth /var/cache/stormdepth /var/lib/stormdepth

# The kernel is compiled for the CPU that runs it, so at the first start and not here. The volume keeps
# it, and is all that must be writable under --read-only.
ENV PATH=/opt/stormdepth/bin:$PATH NUMBA_CACHE_DIR=/var/cache/stormdepth XDG_CACHE_HOME=/var/cache STORMDEPTH_LISTEN=0.0.0.0:9807
VOLUME /var/cache/stormdepth
USER 10001
EXPOSE 9807
HEALTHCHECK --start-period=30s CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9807/-/healthy')"]
ENTRYPOINT ["stormdepth"]
CMD ["demo"]
