# From the project's root, after `mkdir -p results`:
#   docker compose -f docker/compose.yaml run --rm demos
#   docker compose -f docker/compose.yaml run --rm demos-mpi
services:
  demos: &demos
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: pdefrf
    user: "${HOST_UID:-1000}:${HOST_GID:-1000}"
    volumes:
      - ../results:/tmp/run/results
    working_dir: /tmp/run

  demos-mpi:
    <<: *demos
    environment:
      RANKS: "${RANKS:-2}"
    # MPI ranks talk through shared memory, of which Docker's default is too little.
    shm_size: 1gb
