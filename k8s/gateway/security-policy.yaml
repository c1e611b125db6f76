# At the Gateway, it covers every route that has no SecurityPolicy of its own.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata:
  name: sluice
  namespace: sluice
spec:
  targetRefs:
    - { group: gateway.networking.k8s.io, kind: Gateway, name: sluice }
  extAuth:
    # Failing open would pass requests on with their forged headers.
    failOpen: false
    statusOnError: 503
    timeout: 10s
    bodyToExtAuth:
      maxRequestBytes: 1048576 # 1 MiB
    grpc:
      backendRefs:
        - { name: sluice, port: 9191 }
      backendSettings:
        # Stops sending to a replica that drains.
        healthCheck:
          active:
            # Not GRPC: that check's authority is the cluster's name, whose slashes Node's HTTP/2 server refuses.
            type: HTTP
            http: { hostname: sluice, path: /readyz }
            overrides: { port: 9090 }
            interval: 500ms
            timeout: 2s
            unhealthyThreshold: 1
            healthyThreshold: 1
        # Covers a replica that dies.
        retry:
          numRetries: 2
          retryOn:
            triggers: [connect-failure, refused-stream, reset, unavailable]
          perRetry:
            # maxInterval is also the timeout of each try, so keep it equal to `timeout`.
            backOff: { baseInterval: 10ms, maxInterval: 10s }
