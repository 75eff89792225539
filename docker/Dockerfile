FROM dolfinx/dolfinx:v0.11.0

COPY . /opt/pdefrf
RUN bash /opt/pdefrf/docker/install.sh \
    && useradd --create-home --uid 10001 pdefrf \
    && install -d -o pdefrf /home/pdefrf/results

USER 10001
WORKDIR /home/pdefrf
# Compose runs the container as the host's user, who has no home in it to keep caches in.
ENV XDG_CACHE_HOME=/tmp/cache MPLCONFIGDIR=/tmp/matplotlib
CMD ["bash", "/opt/pdefrf/docker/run-demos.sh"]
