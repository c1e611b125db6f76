apiVersion: v1
kind: Service
metadata:
  name: sluice
spec:
  selector: { app.kubernetes.io/name: sluice }
  ports:
    - { name: grpc, port: 9191, targetPort: grpc, appProtocol: kubernetes.io/h2c }
    - { name: http, port: 8181, targetPort: http }
