# From the top of the checkout: docker build --file deploy/Dockerfile --tag tollsplit:0.1.0 .
FROM python:3.11.14-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY models models
COPY streams streams
COPY tollsplit tollsplit
# The image has no compiler, so it takes wheels. Faust has none for arm64, and is built as pure Python everywhere.
RUN python -m venv --without-pip /opt/tollsplit \
 && NO_CYTHON=1 python -m pip --python /opt/tollsplit/bin/python install --no-cache-dir \
    --only-binary :all: --no-binary faust-streaming -c constraints.txt .
COPY deploy/probe.py /opt/tollsplit/probe.py

FROM python:3.11.14-slim-bookworm
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin tollsplit \
 && install --directory --owner 10001 --group tollsplit /var/lib/tollsplit /var/spool/tollsplit
COPY --from=build /opt/tollsplit /opt/tollsplit
ENV PATH=/opt/tollsplit/bin:$PATH
ENV PYTHONUNBUFFERED=1
WORKDIR /var/lib/tollsplit
USER 10001
EXPOSE 6066
ENTRYPOINT ["tollsplit"]
CMD ["--help"]
