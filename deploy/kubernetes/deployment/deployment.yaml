# A long-lived process should not fill a file, so `errd exec` wraps it and hands its envelopes to the sidecar.
# Put errd in the application's image:  COPY --from=errd /usr/local/bin/errd /usr/local/bin/errd
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: worker
    spec:
      # One user for both containers, since the data directory is private.
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      initContainers:
        # It has no probes, since a sidecar's probes count toward the pod's readiness.
        - name: errd
          image: errd
          restartPolicy: Always
          env:
            - name: ERRD_CONFIG
              value: /etc/errd/errd.toml
          ports:
            - name: errd-metrics
              containerPort: 9773
          volumeMounts:
            - {name: errd-config, mountPath: /etc/errd, readOnly: true}
            - {name: errd-store, mountPath: /var/lib/errd}
          resources:
            requests:
              cpu: 10m
              memory: 32Mi
            limits:
              memory: 384Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      containers:
        - name: app
          image: registry.example.com/worker:1.0.0
          # Stderr still reaches `kubectl logs`. While the sidecar is down, records wait in the shared volume.
          command: [errd, exec, --data-dir, /var/lib/errd, --service, worker, --]
          # Your command goes here.
          args: [/app/worker]
          volumeMounts:
            - {name: errd-store, mountPath: /var/lib/errd}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      volumes:
        - name: errd-config
          configMap:
            name: errd-deployment
        # Goes with the pod. It has room for the store and a full spool.
        - name: errd-store
          emptyDir:
            sizeLimit: 512Mi
