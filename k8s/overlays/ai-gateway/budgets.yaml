# The limiters run after Sluice, which overwrites x-sluice-principal: nobody can spend another's budget.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: BackendTrafficPolicy
metadata:
  name: budgets
  namespace: sluice
spec:
  targetRefs:
    - { group: gateway.networking.k8s.io, kind: Gateway, name: sluice }
  rateLimit:
    # Tokens. This needs Envoy Gateway's global rate limiting, and so Redis.
    global:
      rules:
        - clientSelectors:
            - headers: [{ name: x-sluice-principal, type: Distinct }]
          limit: { requests: 1000000, unit: Hour }
          # One budget over all routes.
          shared: true
          cost:
            request: { from: Number, number: 0 }
            response:
              from: Metadata
              metadata: { namespace: io.envoy.ai_gateway, key: llm_total_token }
    # Tokens are charged after the reply, so this bounds what a burst can overspend. Each Envoy counts for itself.
    local:
      rules:
        - clientSelectors:
            - headers: [{ name: x-sluice-principal, type: Distinct }]
          limit: { requests: 120, unit: Minute }
