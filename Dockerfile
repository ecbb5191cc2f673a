ARG BUILDER=docker.io/library/rust:1.95-slim-bookworm

# hadolint ignore=DL3006
FROM ${BUILDER} AS build
ARG PROFILE=release
# Linked statically, so that the image needs no C library and other images can copy the binary.
ENV RUSTFLAGS="-C target-feature=+crt-static" CARGO_INCREMENTAL=0
WORKDIR /src

# The dependencies get a layer of their own, which a change to errd's code leaves cached.
COPY Cargo.toml Cargo.lock ./
RUN mkdir -p src tests benches \
    && touch src/lib.rs tests/peers.rs benches/network.rs benches/fleet.rs \
    && cargo build --locked --lib --profile "$PROFILE" --target host-tuple

COPY config/contracts config/contracts
COPY src src
RUN touch src/lib.rs \
    && cargo build --locked --bin errd --profile "$PROFILE" --target host-tuple \
    && install -D -t /image/usr/local/bin target/*/*/errd \
    && install -D -m 644 -t /image/etc/ssl/certs /etc/ssl/certs/ca-certificates.crt \
    && install -d -m 1777 /image/tmp \
    && install -d -m 700 /state/errd

FROM scratch
COPY --from=build /image /
COPY --from=build --chown=65532:65532 /state /var/lib
USER 65532:65532
ENV PATH=/usr/local/bin ERRD_DATA_DIR=/var/lib/errd
VOLUME /var/lib/errd
HEALTHCHECK --interval=30s --timeout=15s CMD ["errd", "status", "--probe"]
ENTRYPOINT ["errd"]
CMD ["run"]
