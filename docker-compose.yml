# The broker and the station. The demo profile adds the simulated receivers that config/receivers.csv lists.
# Put STATION_PASSWORD and READER_PASSWORD in a file named .env first: see docs/deployment.md.

x-wamstation: &wamstation
  build:
    context: .
    dockerfile: deploy/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  logging: &logging
    driver: local

services:
  broker:
    image: eclipse-mosquitto:2
    environment:
      STATION_PASSWORD: ${STATION_PASSWORD:?put it in .env}
      READER_PASSWORD: ${READER_PASSWORD:?put it in .env}
    command:
      - sh
      - -ec
      - |
        umask 077
        printf 'station:%s\nreader:%s\n' "$$STATION_PASSWORD" "$$READER_PASSWORD" > /tmp/passwords
        mosquitto_passwd -U /tmp/passwords
        chown mosquitto:mosquitto /tmp/passwords
        mv /tmp/passwords /mosquitto/data/passwords
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    volumes:
      - ./deploy/mosquitto:/mosquitto/config:ro
    ports: ["127.0.0.1:1883:1883"]
    restart: unless-stopped
    logging: *logging

  station:
    <<: *wamstation
    environment:
      STATION_PASSWORD: ${STATION_PASSWORD:?put it in .env}
    volumes:
      - ./config:/etc/wamstation:ro
      - kernels:/var/cache/wamstation
      - data:/var/lib/wamstation
    ports: ["127.0.0.1:8080:8080"]
    depends_on: [broker]

  feeds:
    <<: *wamstation
    profiles: [demo]
    command: [demo, --feeds-only, "0.0.0.0:30005"]
    healthcheck:
      disable: true

volumes:
  kernels:
  data:
