apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: sluice
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: sluice }
  minReplicas: 2
  maxReplicas: 10
  metrics:
    # A replica decides on one thread, so more load needs more pods, not larger ones.
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 80 }
