version: v2
modules:
  - path: proto
lint:
  use: [STANDARD]
  # Envoy chose the service's name, and it travels on the wire.
  except: [SERVICE_SUFFIX]
