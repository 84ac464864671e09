FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY service service
COPY integrations/woocommerce integrations/woocommerce
RUN python -m venv /opt/shelfwise \
 && /opt/shelfwise/bin/pip install --no-cache-dir -c constraints.txt ".[portable]" \
 && /opt/shelfwise/bin/shelfwise compile

FROM python:3.11-slim-bookworm
COPY --from=build /opt/shelfwise /opt/shelfwise
RUN install -d -o 10001 -g 10001 /data
# Only /tmp, and /data when there is no Redis URL, need to be writable.
ENV PATH=/opt/shelfwise/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/kernels \
    MPLCONFIGDIR=/tmp/matplotlib \
    SHELFWISE_HOST=0.0.0.0 \
    SHELFWISE_PORT=8000 \
    SHELFWISE_DATA_DIR=/data
USER 10001:10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=180s \
  CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['SHELFWISE_PORT']), 4); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["shelfwise"]
CMD ["serve"]
