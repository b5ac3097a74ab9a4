# First:  kubectl create secret generic trigg --from-literal=token="$(openssl rand -hex 24)"
apiVersion: v1
kind: ConfigMap
metadata:
  name: trigg
data:
  trigg.toml: |
    [mqtt]
    url = "mqtt://mosquitto:1883"

    [http]
    listen = "0.0.0.0:9847"
    url = "http://localhost:9847"  # where people reach the page: your ingress, or kubectl port-forward
    token_file = "/etc/trigg-secret/token"

    [state]
    path = "/var/lib/trigg/state"

    [[feed]]
    name = "default"
    topic = "data/#"
---
apiVersion: v1
kind: Service
metadata:
  name: trigg
  labels: { app.kubernetes.io/name: trigg }
spec:
  selector: { app.kubernetes.io/name: trigg }
  # The page and the metrics are how one learns why Trigg is not ready.
  publishNotReadyAddresses: true
  ports:
    - { name: http, port: 9847, targetPort: http }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: trigg
spec:
  # One process owns the state and the subscription. For several, see cluster.yaml.
  replicas: 1
  serviceName: trigg
  selector:
    matchLabels: { app.kubernetes.io/name: trigg }
  template:
    metadata:
      labels: { app.kubernetes.io/name: trigg }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 120
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: trigg
          image: trigg:0.1.0 # built from deploy/Dockerfile, and pushed to your registry
          ports:
            - { name: http, containerPort: 9847 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: state, mountPath: /var/lib/trigg }
            - { name: config, mountPath: /etc/trigg, readOnly: true }
            - { name: secret, mountPath: /etc/trigg-secret, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: config, configMap: { name: trigg } }
        - { name: secret, secret: { secretName: trigg } }
        - { name: tmp, emptyDir: {} }
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
