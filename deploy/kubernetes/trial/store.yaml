apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: topkd-store
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}
