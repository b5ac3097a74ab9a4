# Three workers on three NATS servers, in place of trigg.yaml. First:
#   kubectl create secret generic trigg --from-literal=token="$(openssl rand -hex 24)" \
#     --from-literal=nats-password="p$(openssl rand -hex 24)"
# The password starts with a letter, or nats-server would read it as a number.
apiVersion: v1
kind: ConfigMap
metadata:
  name: trigg
data:
  trigg.toml: |
    [mqtt]
    url = "mqtt://mosquitto:1883"

    [cluster]
    servers = [
      "nats://trigg-nats-0.trigg-nats:4222",
      "nats://trigg-nats-1.trigg-nats:4222",
      "nats://trigg-nats-2.trigg-nats:4222",
    ]
    username = "trigg"
    password = "${NATS_PASSWORD}"

    [http]
    listen = "0.0.0.0:9847"
    url = "http://localhost:9847"  # where people reach the page: your ingress, or kubectl port-forward
    token_file = "/etc/trigg-secret/token"

    [[feed]]
    name = "default"
    topic = "data/#"
  nats.conf: |
    server_name: $NATS_NAME
    port: 4222
    http_port: 8222
    authorization { user: trigg, password: $NATS_PASSWORD }
    jetstream { store_dir: "/data", sync_interval: always }
    cluster {
      name: trigg
      port: 6222
      routes: [
        "nats://trigg-nats-0.trigg-nats:6222"
        "nats://trigg-nats-1.trigg-nats:6222"
        "nats://trigg-nats-2.trigg-nats:6222"
      ]
    }
---
apiVersion: v1
kind: Service
metadata:
  name: trigg
  labels: { app.kubernetes.io/name: trigg }
spec:
  # Prometheus must scrape each of this Service's endpoints, not its address.
  selector: { app.kubernetes.io/name: trigg }
  # No worker is ready while a lease moves, and each answers meanwhile.
  publishNotReadyAddresses: true
  ports:
    - { name: http, port: 9847, targetPort: http }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: trigg
spec:
  replicas: 3
  # Ready means that the whole cluster has settled, so one worker is replaced at a time.
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app.kubernetes.io/name: trigg }
  template:
    metadata:
      labels: { app.kubernetes.io/name: trigg }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 120
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: trigg }
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: trigg
          image: trigg:0.1.0 # built from deploy/Dockerfile, and pushed to your registry
          env:
            - name: NATS_PASSWORD
              valueFrom:
                secretKeyRef: { name: trigg, key: nats-password }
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
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/trigg, readOnly: true }
            - { name: secret, mountPath: /etc/trigg-secret, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: config, configMap: { name: trigg } }
        - { name: secret, secret: { secretName: trigg } }
        - { name: tmp, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata:
  name: trigg-nats
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: trigg-nats }
  # The servers must find each other before any is ready.
  publishNotReadyAddresses: true
  ports:
    - { name: client, port: 4222 }
    - { name: routes, port: 6222 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: trigg-nats
spec:
  replicas: 3
  serviceName: trigg-nats
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app.kubernetes.io/name: trigg-nats }
  template:
    metadata:
      labels: { app.kubernetes.io/name: trigg-nats }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app.kubernetes.io/name: trigg-nats }
      securityContext:
        runAsNonRoot: true
        runAsUser: 10002
        runAsGroup: 10002
        fsGroup: 10002
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: nats
          image: nats:2.15-alpine
          args: [--config, /etc/nats/nats.conf]
          env:
            - name: NATS_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            - name: NATS_PASSWORD
              valueFrom:
                secretKeyRef: { name: trigg, key: nats-password }
          ports:
            - { name: monitor, containerPort: 8222 }
          startupProbe:
            httpGet: { path: /healthz, port: monitor }
            failureThreshold: 90
          livenessProbe:
            httpGet: { path: "/healthz?js-enabled-only=true", port: monitor }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: "/healthz?js-server-only=true", port: monitor }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: config, mountPath: /etc/nats, readOnly: true }
      volumes:
        - { name: config, configMap: { name: trigg } }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 30Gi }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: trigg-nats
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: trigg-nats }
---
# The routes between the servers have no password.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: trigg-nats
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: trigg-nats }
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: trigg }
      ports: [{ port: 4222 }]
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: trigg-nats }
      ports: [{ port: 6222 }]
