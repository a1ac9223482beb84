# Build from the top of the checkout: docker build -f deploy/Dockerfile -t wamstation .
# BASE may be any Debian image with Python 3.11 or later and its venv module.
ARG BASE=python:3.11-slim
FROM $BASE AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY service service
RUN python3 -m venv /opt/wamstation \
 && /opt/wamstation/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM $BASE
COPY --from=build /opt/wamstation /opt/wamstation
ENV PATH=/opt/wamstation/bin:$PATH NUMBA_CACHE_DIR=/var/cache/wamstation
RUN useradd --system --uid 10001 --no-create-home wamstation \
 && install -d -o wamstation /var/cache/wamstation /var/lib/wamstation
USER 10001
# numba must be able to write to its cache even to read it, so the cache is a volume. A new volume starts as a copy
# of what is compiled here; on another kind of processor the first start compiles again.
RUN wamstation compile
VOLUME /var/cache/wamstation
WORKDIR /var/lib/wamstation
EXPOSE 8080
# Needs [web] on port 8080 in the configuration.
HEALTHCHECK --interval=30s --timeout=10s --start-period=3m \
  CMD ["python", "-c", "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:8080/healthz', timeout=5)"]
ENTRYPOINT ["wamstation"]
CMD ["run", "--config", "/etc/wamstation/compose.toml"]
