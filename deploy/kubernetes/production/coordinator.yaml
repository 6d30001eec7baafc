apiVersion: apps/v1
kind: Deployment
metadata:
  name: topkd-coordinator
spec:
  template:
    spec:
      containers:
        - name: server
          env:
            - {name: TOPKD_TLS_CERT, value: /etc/topkd/public/tls.crt}
            - {name: TOPKD_TLS_KEY, value: /etc/topkd/public/tls.key}
            - {name: TOPKD_READ_TOKEN_FILE, value: /etc/topkd/tokens/read}
            - {name: TOPKD_WRITE_TOKEN_FILE, value: /etc/topkd/tokens/write}
          volumeMounts:
            - {name: public-tls, mountPath: /etc/topkd/public, readOnly: true}
            - {name: tokens, mountPath: /etc/topkd/tokens, readOnly: true}
      volumes:
        - name: public-tls
          secret: {secretName: topkd-public-tls, defaultMode: 0440}
        - name: tokens
          secret: {secretName: topkd-tokens, defaultMode: 0440}
