FROM debian:12-slim AS build
SHELL ["/bin/bash", "-o", "pipefail", "-c"]
WORKDIR /source
COPY scripts/lib/packages.sh scripts/lib/apt-install scripts/lib/
RUN source scripts/lib/packages.sh \
    && bash scripts/lib/apt-install "${BUILD_PACKAGES[@]}" dpkg-dev file
COPY . .
RUN cmake -S . -B /build -DCMAKE_INSTALL_PREFIX=/usr \
    && cmake --build /build --parallel "$(nproc)" --target package

FROM debian:12-slim
# Debian keeps only the latest version of a package, so a pinned one would soon be gone.
# hadolint ignore=DL3008
RUN --mount=from=build,source=/build,target=/build \
    apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates /build/keyturn_*.deb \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /var/lib/keyturn --create-home keyturn
USER 10001:10001
WORKDIR /var/lib/keyturn
ENV KEYTURN_CONFIG=/etc/keyturn/keyturn.ini
ENTRYPOINT ["keyturn"]
CMD ["worker"]
