# Make the secrets once with `twin secrets`, then `docker compose up -d`. See docs/deploy.md.

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "5"}

x-twin: &twin
  <<: *service
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]

services:
  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    user: mosquitto
    read_only: true
    tmpfs: [/tmp]
    # Mosquitto wants hashed passwords, in files that only it can read. The last file is the
    # health check's login, which thus stays off its command line.
    command:
      - sh
      - -ec
      - |
        umask 077
        word() { tr -d '\r\n' < "/run/secrets/mqtt_$$1_password"; }
        for user in twin plant; do
          test -n "$$(word $$user)" || { echo "mqtt_$${user}_password is empty" >&2; exit 1; }
          printf '%s:%s\n' $$user "$$(word $$user)"
        done > /tmp/passwords
        mosquitto_passwd -U /tmp/passwords
        tr -d '\r' < /mosquitto/config/acl > /tmp/acl
        printf '%s\n' "-u twin" "-P $$(word twin)" > /tmp/mosquitto_sub
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    environment:
      XDG_CONFIG_HOME: /tmp
    secrets: [mqtt_twin_password, mqtt_plant_password]
    volumes:
      - ./deploy/mosquitto:/mosquitto/config:ro
      - mosquitto-data:/mosquitto/data
    ports: ["${TWIN_MQTT_BIND:-127.0.0.1}:1883:1883"]
    healthcheck:
      test: [CMD, mosquitto_sub, -h, 127.0.0.1, -p, "1883", -i, health, -t, health, -E]
      interval: 20s
      timeout: 5s

  influxdb:
    <<: *service
    image: influxdb:2.7.12
    user: influxdb
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: twin
      DOCKER_INFLUXDB_INIT_BUCKET: twin
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD_FILE: /run/secrets/influx_admin_password
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN_FILE: /run/secrets/influx_token
      INFLUXD_REPORTING_DISABLED: "true"
    secrets: [influx_admin_password, influx_token]
    volumes:
      - influxdb-data:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    ports: ["127.0.0.1:8086:8086"]
    healthcheck:
      test: [CMD, curl, -fsS, "http://127.0.0.1:8086/ping"]
      interval: 20s
      timeout: 5s
      start_period: 60s

  twin:
    <<: *twin
    command:
      - live
      - ${TWIN_PLANT:-single-stream}
      - --broker=${TWIN_BROKER:-mqtt://mosquitto:1883}
      - --data=/data
      - --influx=http://influxdb:8086/twin
    environment:
      TWIN_MQTT_USERNAME: ${TWIN_MQTT_USERNAME:-twin}
      TWIN_MQTT_PASSWORD_FILE: /run/secrets/mqtt_twin_password
      TWIN_INFLUX_ORG: twin
      TWIN_INFLUX_TOKEN_FILE: /run/secrets/influx_token
    secrets: [mqtt_twin_password, influx_token]
    volumes:
      - ./deploy/plants:/plants:ro
      - twin-data:/data
    depends_on:
      mosquitto: {condition: service_healthy}
      # Points wait in the outbox, so a sick InfluxDB must not keep the twin from listening.
      influxdb: {condition: service_started}
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, twin, status, --data=/data, --check]
      interval: 30s
      timeout: 20s
      start_period: 120s

  dashboard:
    <<: *twin
    command:
      - dashboard
      - --data=/data
      - --address=0.0.0.0
      - --port=8501
      - --influx=http://influxdb:8086/twin
    environment:
      TWIN_INFLUX_TOKEN_FILE: /run/secrets/influx_token
      TWIN_OPERATOR_PASSWORD_FILE: /run/secrets/operator_password
      TWIN_VIEWER_PASSWORD_FILE: /run/secrets/viewer_password
    secrets: [influx_token, operator_password, viewer_password]
    volumes:
      - twin-data:/data  # Not read-only: operators' entries go into its inbox.
    ports: ["127.0.0.1:8501:8501"]
    depends_on:
      # It is needed most when the twin is unhealthy.
      twin: {condition: service_started}
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as web; web.urlopen("http://127.0.0.1:8501/_stcore/health")
      interval: 30s
      timeout: 10s
      start_period: 60s

  emulator:
    <<: *twin
    profiles: [emulator]
    restart: "no"
    command:
      - emulate
      - ${TWIN_PLANT:-single-stream}
      - --hours=${TWIN_EMULATOR_HOURS:-8}
      - --seed=1
      - --start=now
      - --broker=mqtt://mosquitto:1883
      - --speed=${TWIN_EMULATOR_SPEED:-1}
    environment:
      TWIN_MQTT_USERNAME: plant
      TWIN_MQTT_PASSWORD_FILE: /run/secrets/mqtt_plant_password
    secrets: [mqtt_plant_password]
    volumes:
      - ./deploy/plants:/plants:ro
    depends_on:
      mosquitto: {condition: service_healthy}
      twin: {condition: service_started}

volumes:
  influxdb-config:
  influxdb-data:
  mosquitto-data:
  twin-data:

secrets:
  influx_admin_password: {file: ./deploy/secrets/influx_admin_password}
  influx_token: {file: ./deploy/secrets/influx_token}
  mqtt_plant_password: {file: ./deploy/secrets/mqtt_plant_password}
  mqtt_twin_password: {file: ./deploy/secrets/mqtt_twin_password}
  operator_password: {file: ./deploy/secrets/operator_password}
  viewer_password: {file: ./deploy/secrets/viewer_password}
