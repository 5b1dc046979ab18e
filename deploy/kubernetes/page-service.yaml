apiVersion: v1
kind: Service
metadata:
  name: tollsplit-page
  labels:
    app.kubernetes.io/name: tollsplit-page
spec:
  selector:
    app.kubernetes.io/name: tollsplit-page
  ports:
    - name: http
      port: 8080
      targetPort: http
