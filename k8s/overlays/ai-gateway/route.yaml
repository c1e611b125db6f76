apiVersion: aigateway.envoyproxy.io/v1beta1
kind: AIGatewayRoute
metadata:
  name: models
  namespace: sluice
spec:
  parentRefs:
    - name: sluice
  # Which model a caller may use is Sluice's decision, so one rule can serve them all.
  rules:
    - matches:
        - headers:
            - { type: RegularExpression, name: x-ai-eg-model, value: .+ }
      backendRefs:
        - name: models
      timeouts: { request: 300s }
  llmRequestCosts:
    - { metadataKey: llm_total_token, type: TotalToken }
---
apiVersion: aigateway.envoyproxy.io/v1beta1
kind: AIServiceBackend
metadata:
  name: models
  namespace: sluice
spec:
  schema: { name: OpenAI }
  backendRef: { group: gateway.envoyproxy.io, kind: Backend, name: models }
---
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: Backend
metadata:
  name: models
  namespace: sluice
spec:
  endpoints:
    # Your OpenAI-compatible server.
    - fqdn: { hostname: models.sluice.svc.cluster.local, port: 8000 }
