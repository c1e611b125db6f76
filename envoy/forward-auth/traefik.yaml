# Traefik's dynamic configuration for one service, with Sluice deciding every request. It follows Traefik's
# documented forwardAuth protocol, and has not been run on Traefik itself.
#
#   client → entry point "web" (Traefik) → 127.0.0.1:8000 (upstream)
#                    ↕
#            127.0.0.1:8181 (Sluice)
http:
  routers:
    application:
      entryPoints: [web]
      rule: PathPrefix(`/`)
      middlewares: [sluice]
      service: application

  middlewares:
    sluice:
      forwardAuth:
        address: http://127.0.0.1:8181/v1/forward-auth
        # With true, a client's own X-Forwarded-Uri could choose the path that Sluice judges.
        trustForwardHeader: false
        # Otherwise a login redirect to /login would point at Sluice. Needs Traefik 3.3.
        preserveLocationHeader: true
        # Traefik removes the client's headers that match, then copies Sluice's.
        authResponseHeadersRegex: (?i)^x[-_]sluice[-_]
        authResponseHeaders:
          - Authorization
          - Cookie
          # List every header that your rules set or strip. One that is missing here can be forged.
          - X-Tenant

  services:
    application:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:8000"}]
