# The engine and Mosquitto, neither as root. docs/runbook.md says how to prepare /srv/market.
name: gridclear

x-confined: &confined
  user: "10001:10001"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true

x-gridclear: &gridclear
  <<: *confined
  build: { context: .., dockerfile: deploy/Dockerfile }
  tmpfs: [/tmp]

services:
  # To reload: docker compose exec broker kill -HUP 1. The init process passes the signal on.
  broker:
    <<: *confined
    image: eclipse-mosquitto:2.0
    entrypoint: [/usr/sbin/mosquitto, -c, /mosquitto/config/mosquitto.conf]
    working_dir: /srv/broker
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - /srv/market/access/broker:/srv/broker:ro
    ports: ["8883:8883"]
    restart: unless-stopped

  engine:
    <<: *gridclear
    command: [serve, /srv/market, --state, /var/lib/gridclear/state, --broker, "mqtts://broker:8883", --monitor-port, "9464"]
    volumes:
      - /srv/market:/srv/market:ro
      - state:/var/lib/gridclear
      - cache:/var/cache/gridclear
    depends_on: [broker]
    stop_grace_period: 5m # closed gates are cleared before it stops
    restart: unless-stopped

  # For commands: docker compose run --rm admin participant add /srv/market NAME
  admin:
    <<: *gridclear
    profiles: [admin]
    network_mode: none
    volumes:
      - /srv/market:/srv/market
      - state:/var/lib/gridclear
      - cache:/var/cache/gridclear

volumes:
  state:
  cache:
