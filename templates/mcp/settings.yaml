apiVersion: sluice/v1
kind: Settings

authenticators:
  mcp:
    jwt:
      issuer: https://login.example.com
      audience: https://mcp.example.com/mcp # this server's own URL
      # A placeholder whose private key nobody holds. Remove this line to find your issuer's keys by discovery.
      jwksFile: jwks.json

graph:
  model: model.fga
  tuples: [tuples.yaml]

indexes:
  # Catalogues, for listings that show only what the caller may use.
  tools: {type: tool, dialect: neutral, id: name, ids: decoded}
  prompts: {type: prompt, dialect: neutral, id: name, ids: decoded}
  resources: {type: resource, dialect: neutral, id: uri, ids: decoded}
