FROM python:3.11.14-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/twin && /opt/twin/bin/pip install --no-cache-dir /source

FROM python:3.11.14-slim-bookworm
# A new volume takes its owner from the folder that it covers.
RUN useradd --uid 10001 --no-create-home twin && install -d -o twin -g twin /data
COPY --from=build /opt/twin /opt/twin
# Only /data and /tmp need to be writable.
ENV PATH=/opt/twin/bin:$PATH \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/tmp/numba \
    PYTHONUNBUFFERED=1
WORKDIR /plants
USER twin
ENTRYPOINT ["twin"]
CMD ["--help"]
