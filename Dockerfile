FROM python:3.12-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY proxy proxy
RUN python -m venv /opt/cms-proxy \
    && /opt/cms-proxy/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.12-slim
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin cms-proxy
COPY --from=build /opt/cms-proxy /opt/cms-proxy
COPY config/production.toml /etc/cms-proxy.toml
ENV PATH=/opt/cms-proxy/bin:$PATH CMS_PROXY_CONFIG=/etc/cms-proxy.toml
USER 10001
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=3s --start-period=10s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8080, timeout=2); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["cms-proxy"]
CMD ["serve"]
