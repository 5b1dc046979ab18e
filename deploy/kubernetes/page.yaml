apiVersion: apps/v1
kind: Deployment
metadata:
  name: tollsplit-page
spec:
  # Sessions, previews and uploads live in one process, so there is never a second.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels:
      app.kubernetes.io/name: tollsplit-page
  template:
    metadata:
      labels:
        app.kubernetes.io/name: tollsplit-page
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: page
          image: tollsplit:0.1.0
          args:
            - serve
            - --users=/etc/tollsplit-users/users.json
            - --host=0.0.0.0
            - --port=8080
          envFrom:
            - configMapRef: {name: tollsplit-options}
            - secretRef: {name: tollsplit-page-login, optional: true}
          ports:
            - {name: http, containerPort: 8080}
          # It answers while it catches up, and the page then says so.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            # A whole folder, since a file that is mounted alone never sees a user's removal.
            - {name: users, mountPath: /etc/tollsplit-users, readOnly: true}
            - {name: tls, mountPath: /etc/tollsplit-tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: users
          secret: {secretName: tollsplit-users}
        - name: tls
          secret: {secretName: tollsplit-tls, optional: true}
        - name: tmp
          emptyDir: {}
